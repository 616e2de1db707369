"""Many realizations or scrambles of one array, on Dask."""
