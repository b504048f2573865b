"""What is to be run, and filling in the templates for it."""

import json
import os
import re
from collections.abc import Sequence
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


class Written(NamedTuple):
    files: dict[str, bytes]
    # What the user does next.
    steps: list[str]


def variables(sites: Sequence[Site]) -> list[str]:
    """The names of the secrets that the site files take from the environment."""
    texts = (site.path.read_bytes().replace(b"\0", b"").decode(errors="replace") for site in sites)
    lines = (line for text in texts for line in text.splitlines() if line.lstrip()[:1] != "#")
    return sorted({name for line in lines for name in re.findall(r"\$\{(\w+)\}", line)})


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
