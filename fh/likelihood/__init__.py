"""From `Tables` to a `Likelihood`. Start at `likelihood.py`, then `kernel.py`."""
