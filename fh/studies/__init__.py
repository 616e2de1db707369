"""The computations behind the notebooks. Nothing else in `fh` depends on them."""
