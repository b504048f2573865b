"""How the last run ended.

A failure is kept in the catalog. A stoppage is one that could not be, as when the catalog is away or
the run hung, so it is kept in a hidden file beside the site file.
"""

import json
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from sqlalchemy import Connection, select

from strainwatch.schemas.site import Site
from strainwatch.store.schema import header, seen_paths
from strainwatch.store.store import Store


class Stoppage(NamedTuple):
    # None once it is over, while an all-clear is still to be sent.
    reason: str | None
    # When it last reached each target, by a digest of that target.
    told_ns: dict[str, int]


# Those that could not be written either, so that one process still tells of each only once.
_unwritten: dict[Path, Stoppage] = {}


def note_run(store: Store, failure: str | None) -> bool:
    """Keep why a run failed, or that it did not. Returns whether the one before ended otherwise."""
    with store.reading() as connection:
        if connection.scalar(select(header.c.failure)) == failure:
            return False
    with store.writing() as connection:
        connection.execute(header.update().values(failure=failure))
    return True


def last_failure(connection: Connection, site: Site) -> str | None:
    stoppage = read_stoppage(site)
    return (stoppage and stoppage.reason) or connection.scalar(select(header.c.failure))


def has_untold_refusal(store: Store, site: Site) -> bool:
    """Whether a file is refused in a source whose refusals no rule sends to anybody."""
    telling = [rule for rule in site.alerts.values() if rule.on == "refused-input" and rule.notify]
    untold = [name for name in site.sources if not any(r.source in (None, name) for r in telling)]
    refused = select(seen_paths.c.path).where(seen_paths.c.refusal > "")
    with store.reading() as connection:
        return bool(connection.scalar(refused.where(seen_paths.c.source.in_(untold)).limit(1)))


def _path(site: Site) -> Path:
    return site.path.with_name(f".{site.path.name}.stopped")


def read_stoppage(site: Site) -> Stoppage | None:
    with suppress(OSError, ValueError, TypeError):
        return _unwritten.get(site.path) or Stoppage(**json.loads(_path(site).read_bytes()))
    return None


def write_stoppage(site: Site, stoppage: Stoppage) -> None:
    try:
        _path(site).write_text(json.dumps(stoppage._asdict()), encoding="ascii")
        _unwritten.pop(site.path, None)
    except OSError:
        _unwritten[site.path] = stoppage


def clear_stoppage(site: Site) -> None:
    _unwritten.pop(site.path, None)
    with suppress(OSError):
        _path(site).unlink()
