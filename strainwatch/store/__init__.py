"""The catalog, the Parquet files and the queries on them."""
