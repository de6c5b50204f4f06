"""Images of any size: tiles under a memory budget, run as a dask graph."""
