"""From a `PulsarArray` to `Tables`: every inner product that a likelihood needs."""
