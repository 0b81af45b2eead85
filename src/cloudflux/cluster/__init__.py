"""Running tasks: in this process, on local workers, or on any Dask scheduler."""
