"""How work is shared out: threads or Dask, the memory budget, and the exchange of rows."""
