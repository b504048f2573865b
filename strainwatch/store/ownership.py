"""Whose store it is. One site may be renamed or moved, and a second one may not join it."""

import os
import platform
import tomllib
from pathlib import Path
from typing import Any

from strainwatch.schemas.errors import StoreError
from strainwatch.schemas.site import Site
from strainwatch.store.folder import S3_SCHEME, Folder, open_folder, place_of


def describe_owner(site: Site, folder: Folder) -> dict[str, Any]:
    patterns = (pattern for source in site.sources.values() for pattern in source.path)
    reads = (
        each
        if each.startswith(S3_SCHEME)
        else os.path.realpath(site.folder / Path(each).expanduser())
        for each in patterns
    )
    return {
        "name": site.name,
        "path": os.path.realpath(site.path),
        "host": platform.node(),
        "store": place_of(folder),
        "reads": sorted(reads),
    }


def refuse_other_site(
    owner: dict[str, Any] | None, site: Site, folder: Folder, is_writer: bool
) -> None:
    """Refuse a site file that is not the owner's under a new name or in a new place."""
    if owner is None or (owner["name"] == site.name and not is_writer):
        return
    own = describe_owner(site, folder)
    if owner["path"] == own["path"]:
        return
    if _still_names_store(Path(owner["path"]), own["store"]):
        is_other = (owner["name"], owner["reads"]) != (own["name"], own["reads"])
    else:
        # The file of another machine cannot be looked for, so there the name alone tells.
        is_elsewhere = owner["host"] != own["host"] and owner["store"] == own["store"]
        is_other = is_elsewhere and owner["name"] != own["name"]
    if is_other:
        raise StoreError(
            f"{site.path}: {own['store']} is the store of the site {owner['name']!r} in "
            f"{owner['path']}. Give this site a store and a catalog of its own. If it is that same "
            "site, take the old site file away, and run once under the old name."
        )


def is_copy_of(owner: dict[str, Any] | None, site: Site, folder: Folder) -> bool:
    """Whether a site stands beside the one that an owner describes, and has not taken its place."""
    return (
        owner is not None
        and owner["path"] != os.path.realpath(site.path)
        and owner["store"] != place_of(folder)
        and _still_names_store(Path(owner["path"]), owner["store"])
    )


def _still_names_store(path: Path, place: str) -> bool:
    try:
        header = tomllib.loads(path.read_text("utf-8-sig"))["site"]
        return place_of(open_folder(header.get("store", "store"), path.parent)) == place
    except (FileNotFoundError, NotADirectoryError):
        return False
    except (OSError, ValueError, KeyError, AttributeError):
        # It is there, and nothing says that it has given the store up.
        return True
