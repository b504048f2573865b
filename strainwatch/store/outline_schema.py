"""The catalog's table from which traces are drawn. It follows from the samples."""

from sqlalchemy import BigInteger, Column, LargeBinary, Table

from strainwatch.store.schema import key_column, metadata

# A subject's extremes in one block of time, as `analyses.outlines` packs them.
outlines = Table(
    "outlines",
    metadata,
    key_column("subject"),
    key_column("source"),
    key_column("tier", BigInteger),
    key_column("start_ns", BigInteger),
    Column("buckets", LargeBinary),
)
