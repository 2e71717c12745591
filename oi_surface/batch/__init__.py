"""Many cycles, on local processes or a Dask cluster, through one `concurrent.futures.Executor`."""
