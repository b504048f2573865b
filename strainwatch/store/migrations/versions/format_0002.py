"""Adds what the samples cover and the damage by the hour, and the test of the sampling rate."""

from alembic import op
from sqlalchemy import Column, Double, LargeBinary

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    # The next run fills these in, as the method's version has changed too.
    for table in ("results", "staged", "days"):
        op.add_column(table, Column("hours", LargeBinary))
    for table in ("results", "staged", "ledger"):
        op.add_column(table, Column("hourly_damage", LargeBinary))
        for name in ("tested_damage", "halved_damage", "raised_damage"):
            op.add_column(table, Column(name, Double, server_default="0"))
