"""A Dask cluster: the `client`, and the `tasks` that its workers run."""
