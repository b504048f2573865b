"""Every table of the catalog. A table joins the metadata when its module is loaded."""

from strainwatch.store import alert_schema, dam_schema, outline_schema  # noqa: F401
from strainwatch.store.schema import metadata

__all__ = ["metadata"]
