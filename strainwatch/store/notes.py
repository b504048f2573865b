"""Small JSON files beside a store's files, for what must outlast its catalog."""

import json
from typing import Any

from strainwatch.store.folder import Folder, read_if_there

# Where backups were made, and which state each holds.
BACKUPS_NAME = "backups.json"
# The site's name, the columns that its results were made from, and the losses that were confirmed.
CHANNELS_NAME = "channels.json"
# The checksums of the samples of format 0001, whose names have none.
CHECKSUMS_NAME = "checksums.json"


def read_note(folder: Folder, name: str) -> dict[str, Any]:
    """A note, which is empty if it is missing or damaged."""
    try:
        found = json.loads(read_if_there(folder, name) or b"{}")
    except ValueError:
        return {}
    return found if isinstance(found, dict) else {}


def write_note(folder: Folder, name: str, note: dict[str, Any]) -> None:
    folder.write(name, json.dumps(note).encode())
