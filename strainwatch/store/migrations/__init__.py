"""Alembic migrations between the formats of the catalog."""
