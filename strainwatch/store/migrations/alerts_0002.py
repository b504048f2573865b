"""What format 0002 adds to the tables for alerts."""

from typing import Any

from alembic import op
from sqlalchemy import BigInteger, Boolean, Column

from strainwatch.store.column_types import Json, Text

_ADDED: dict[str, dict[str, Any]] = {
    "alerts": {
        "told": Json,
        "was": Text,
        "followed_by": Text,
        "provisional_times": Json,
        "needs_all_clear": Boolean,
    },
    "deliveries": {
        "is_over": Boolean,
        "failures": BigInteger,
        "failed_ns": BigInteger,
        "error": Text,
        "url_digest": Text,
    },
}


def upgrade() -> None:
    for table, columns in _ADDED.items():
        for name, kind in columns.items():
            op.add_column(table, Column(name, kind))
