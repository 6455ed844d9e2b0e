"""A target held by another library: Polars, Arrow, DuckDB, Dask or Spark, through narwhals."""
