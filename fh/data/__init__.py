"""From files to a `PulsarArray`: TOAs, noise and distance priors."""
