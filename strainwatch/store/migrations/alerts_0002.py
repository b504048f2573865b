"""What format 0002 adds to the tables for alerts."""

from alembic import op
from sqlalchemy import Column, Double


def upgrade() -> None:
    op.add_column("alerts", Column("told_value", Double))
