from tests.store.losing import half  # noqa: F401
