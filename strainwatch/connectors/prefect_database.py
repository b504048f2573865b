"""Looking at the database of Prefect's embedded server, which starts again for ever on a damaged one."""

import sqlite3
from contextlib import closing
from pathlib import Path


def database_fault(url: str) -> str | None:
    """Say why a SQLite database cannot be opened. One that is absent is made by Prefect."""
    scheme, _, place = url.partition(":///")
    path = Path(place).absolute()
    if not scheme.startswith("sqlite") or not path.is_file():
        return None
    try:
        with closing(sqlite3.connect(path)) as connection:
            connection.execute("SELECT count(*) FROM sqlite_master").fetchone()
    except sqlite3.OperationalError:
        # It is only busy, or Prefect will say what is wrong.
        return None
    except sqlite3.DatabaseError as error:
        return (
            f"Prefect's database {path} is damaged ({error}). Move it aside: it holds no results."
        )
    return None
