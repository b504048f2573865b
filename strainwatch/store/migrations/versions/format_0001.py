"""The first format. A new catalog is made from `store.schema`, so nothing leads up to it."""

revision = "0001"
down_revision = None


def upgrade() -> None:
    pass
