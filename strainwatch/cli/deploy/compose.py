"""A Compose project, whose image is built from a copy of the installed package."""

import os
import re
import shlex
import sys
from collections.abc import Iterator
from contextlib import suppress
from importlib import metadata
from itertools import takewhile
from pathlib import Path

from packaging.requirements import Requirement

from strainwatch.cli.deploy.services import Services, Written, filled, variables
from strainwatch.schemas.errors import UsageError
from strainwatch.schemas.site import Site

PACKAGE = Path(__file__).parents[2]
# The extras that the image gets, as far as they are installed here.
EXTRAS = ("dask", "excel", "hdf5", "miniseed", "mqtt", "postgres", "tdms")
OWN_USER = "1000:1000"


def compose_files(services: Services) -> Written:
    if sys.platform == "win32":
        raise UsageError("a container cannot use this machine's paths. Use `deploy windows`.")
    owner = services.sites[0].path.stat()
    user = services.user or (f"{owner.st_uid}:{owner.st_gid}" if owner.st_uid else OWN_USER)
    mounts, names = _mounts(services), variables(services.sites)
    texts = {
        "compose.yaml": filled(
            "compose.yaml", commands=services.commands, mounts=mounts, user=user, has_secrets=names
        ),
        "image/Dockerfile": filled("Dockerfile", python="{}.{}".format(*sys.version_info)),
        "image/requirements.txt": "".join(f"{pin}\n" for pin in _pins()),
    }
    steps = [f"cd {shlex.quote(str(services.folder))}"]
    if names:
        texts["secrets.env"] = filled("env", names=names)
        steps.append("# Fill in secrets.env.")
    written = [str(path) for path, is_written in mounts.items() if is_written]
    if absent := [path for path in written if not Path(path).is_dir()]:
        steps.append(f"mkdir -p {shlex.join(absent)}")
    if not owner.st_uid:
        steps.append(f"sudo chown -R {user} {shlex.join(written)}")
    files = {name: text.encode() for name, text in texts.items()}
    for path in PACKAGE.rglob("*"):
        if path.is_file() and "__pycache__" not in path.parts:
            files[f"image/strainwatch/{path.relative_to(PACKAGE).as_posix()}"] = path.read_bytes()
    return Written(files, [*steps, "docker compose up -d --build", "docker compose logs -f"])


def _mounts(services: Services) -> dict[Path, bool]:
    """The folders that the sites use, and whether each is written. Each keeps its path."""
    used = dict.fromkeys((name for name in services.names if name.is_dir()), True)
    for site in services.sites:
        for text, is_written in _places(site):
            if text.startswith("~"):
                raise UsageError(
                    f"{site.path}: {text}: a container has another home. Spell it out."
                )
            if "://" not in text:
                parts = Path(os.path.normpath(site.folder / text)).parts
                path = Path(*takewhile(lambda part: not re.search(r"[*?[]", part), parts))
                path = site.folder if text == "." else path.parent if path.is_file() else path
                # A link leads to a place that the container must have too.
                for each in (path, path.resolve()):
                    used[each] = used.get(each, False) or is_written
    return {
        path: is_written
        for path, is_written in sorted(used.items())
        if not any(used.get(above, -1) >= is_written for above in path.parents)
    }


def _places(site: Site) -> Iterator[tuple[str, bool]]:
    report = site.site.report and str(Path(site.site.report).parent)
    yield from ((each, True) for each in (".", site.site.store, site.site.backup, report) if each)
    for source in site.sources.values():
        yield from ((each, False) for each in source.path)
        if mqtt := source.mqtt:
            yield mqtt.inbox, True
            files = (getattr(mqtt, key) for key in type(mqtt).model_fields if key.endswith("_file"))
            yield from ((each, False) for each in files if each)


def _pins() -> list[str]:
    """Every library that strainwatch uses here, at the version that it has here."""
    pins: dict[str, str] = {}
    waiting, seen = [("strainwatch", extra) for extra in EXTRAS], set()
    while waiting:
        if (wanted := waiting.pop()) in seen:
            continue
        seen.add(wanted)
        with suppress(metadata.PackageNotFoundError):
            found = metadata.distribution(wanted[0])
            pins[found.name.lower()] = found.version
            for each in map(Requirement, found.requires or ()):
                if each.marker is None or each.marker.evaluate({"extra": wanted[1]}):
                    waiting += [(each.name, extra) for extra in each.extras or [""]]
    if pins.pop("strainwatch", None) is None:
        raise UsageError("strainwatch is not installed, so its libraries are unknown. Install it.")
    return [f"{name}=={version}" for name, version in sorted(pins.items())]
