"""From a `Likelihood` to a `Result`: priors, samplers, and what is built on a search."""
