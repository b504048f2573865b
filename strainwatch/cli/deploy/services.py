"""What is to be run, and filling in the templates for it."""

import json
import os
import re
import shlex
from collections.abc import Iterator, Sequence
from itertools import takewhile
from pathlib import Path
from typing import Any, NamedTuple

import jinja2

from strainwatch.schemas.errors import UsageError
from strainwatch.schemas.site import Site


class Services(NamedTuple):
    # The site files and folders as they were named, made absolute.
    names: Sequence[Path]
    sites: Sequence[Site]
    # The arguments of each service, by its name.
    commands: dict[str, list[str]]
    # Where the files are written.
    folder: Path
    user: str | None
    # The environment variables that they need.
    secrets: list[str]


class Written(NamedTuple):
    files: dict[str, bytes]
    # What the user does next.
    steps: list[str]


def variables(sites: Sequence[Site]) -> list[str]:
    """The names of the secrets that the site files take from the environment."""
    texts = (site.path.read_bytes().replace(b"\0", b"").decode(errors="replace") for site in sites)
    lines = (line for text in texts for line in text.splitlines() if line.lstrip()[:1] != "#")
    return sorted({name for line in lines for name in re.findall(r"\$\{(\w+)\}", line)})


def folders_used(services: Services) -> dict[Path, bool]:
    """The folders that the sites use, and whether each is written."""
    used = dict.fromkeys((name for name in services.names if name.is_dir()), True)
    for site in services.sites:
        for text, is_written in _places(site):
            if text.startswith("~"):
                raise UsageError(f"{site.path}: {text}: a service has another home. Spell it out.")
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


def preparing(folders: dict[Path, bool], new_owner: str | None) -> list[str]:
    """The commands that make the folders which are written, and hand them to another user."""
    written = [str(path) for path, is_written in folders.items() if is_written]
    absent, sudo = [path for path in written if not Path(path).is_dir()], "sudo " * bool(new_owner)
    steps = [f"{sudo}mkdir -p {shlex.join(absent)}"] * bool(absent)
    return steps + [f"sudo chown -R {new_owner} {shlex.join(written)}"] * bool(new_owner)


def _for_systemd(word: str) -> str:
    escaped = word.replace("%", "%%").replace("$", "$$")
    is_plain = re.fullmatch(r"[\w/.:=+@,%$-]+", word)
    return escaped if is_plain else json.dumps(escaped, ensure_ascii=False)


def _for_compose(word: Any) -> str:
    return json.dumps(os.fspath(word).replace("$", "$$"), ensure_ascii=False)


def filled(template: str, **values: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=jinja2.select_autoescape(["xml.j2"]),
        undefined=jinja2.StrictUndefined,
        keep_trailing_newline=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"systemd": _for_systemd, "compose": _for_compose}
    return environment.get_template(f"{template}.j2").render(values)


def refuse_unprintable(words: Sequence[str]) -> None:
    if odd := [word for word in words if not word.isprintable()]:
        raise UsageError(f"{odd[0]!r}: a service file cannot hold this name. Rename it.")
