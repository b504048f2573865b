"""Reading a site file, and saying what is wrong with it."""

import codecs
import json
import os
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from strainwatch.schemas.alert import RECORD_RULE_KEYS, RuleKeys
from strainwatch.schemas.errors import UsageError, problem_text, suggest
from strainwatch.schemas.section import Section, fingerprint
from strainwatch.schemas.site import Site
from strainwatch.schemas.version import __version__

DEFAULT_NAME = "site.toml"
BACKUP_MANIFEST = "backup.json"

_PLAIN_WORDS = {
    "missing": "this key is required",
    "dict_type": "must be a table, written as a [heading] with keys below it",
    "model_type": "must be a table, written as a [heading] with keys below it",
    "tuple_type": "must be a list, in square brackets",
    "list_type": "must be a list, in square brackets",
    "string_type": "must be text, in quotes",
    "string_too_short": "is empty: fill it in",
    "float_parsing": "must be a number, such as 1.5",
    "float_type": "must be a number, such as 1.5",
}


def load_site(
    path: str | os.PathLike[str],
    tried: Mapping[str, Mapping[str, Any]] | None = None,
    tables: Mapping[str, type[Section]] | None = None,
    rule_keys: Mapping[str, RuleKeys] = RECORD_RULE_KEYS,
) -> Site:
    """Read a site file, or the `site.toml` of a folder.

    `tried` sets keys of details, or with None unsets them. The analyses add `tables` and `rule_keys`.
    """
    path = Path(path).absolute()
    if path.is_dir():
        path /= DEFAULT_NAME
    try:
        text = _decode(path.read_bytes())
        document = tomllib.loads(re.sub("\r\n?", "\n", text))
    except OSError as error:
        raise UsageError(
            f"{path}: {error.strerror}. `strainwatch init FILE...` writes a site file."
        ) from error
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise UsageError(f"{path}: line {line} is not UTF-8. Save the file as UTF-8.") from error
    except tomllib.TOMLDecodeError as error:
        raise UsageError(f"{path}: not valid TOML: {error}. {_toml_mend(error)}") from error
    except (RecursionError, ValueError):
        raise UsageError(
            f"{path}: a list is nested too deeply, or a number has too many digits. Take it out."
        ) from None
    for name, keys in (tried or {}).items():
        merged = (document["details"][name] | keys).items()
        document["details"][name] = {key: value for key, value in merged if value is not None}
    try:
        more = {name: _entries(name, kind, document) for name, kind in (tables or {}).items()}
        site = Site.model_validate(document, context=rule_keys)
    except ValidationError as error:
        # Not chained: pydantic's own message repeats the values, which may be secrets.
        raise site_error(path, [_explain(each, tables or {}) for each in error.errors()]) from None
    site._path, site._digest, site._more_tables = path, fingerprint([text, __version__]), more
    if problems := list(_broken_references(site, rule_keys)):
        raise site_error(path, problems)
    return site


def site_paths(names: Sequence[str | os.PathLike[str]]) -> list[Path]:
    """List the site files that some files and folders name, each once.

    A folder with a `site.toml` is that site. Any other holds sites: its own `.toml` files, and the
    `site.toml` of each subfolder. A name that gives none is kept, so that loading it says why.
    """
    paths: dict[Path, Path] = {}
    for path in (Path(name).absolute() for name in names):
        found = [path]
        if os.path.isdir(path):  # noqa: PTH112
            found = [path / DEFAULT_NAME]
            if not os.path.lexists(found[0]):
                inside = sorted([*path.glob("*.toml"), *path.glob(f"*/{DEFAULT_NAME}")])
                found = [each for each in inside if _is_site_in(path, each)] or found
        for each in found:
            paths.setdefault(each.resolve(), each)
    return list(paths.values())


def _is_site_in(folder: Path, path: Path) -> bool:
    """A backup holds a copy of its site file, which is no site to run."""
    is_backup = path.name == DEFAULT_NAME and os.path.lexists(path.with_name(BACKUP_MANIFEST))
    return not is_backup and not path.relative_to(folder).parts[0].startswith(".")


def names_one_site(names: Sequence[str | os.PathLike[str]]) -> bool:
    """Whether these are one site file or its folder, and not several or a folder of sites."""
    first = Path(names[0]).absolute()
    return len(names) == 1 and site_paths(names) in ([first], [first / DEFAULT_NAME])


def salvage_site(path: Path) -> Site | None:
    """Read only the name and the `failed-run` rules of a site file that has a mistake elsewhere."""
    try:
        document = tomllib.loads(re.sub("\r\n?", "\n", _decode(path.read_bytes())))
        rules = {
            key: own
            for key, own in document.get("alerts", {}).items()
            if own.get("on") == "failed-run"
        }
        kept = {"site": {"name": document["site"]["name"]}, "alerts": rules}
        site = Site.model_validate(kept, context=RECORD_RULE_KEYS)
    except (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
        return None
    site._path = path
    return site


def _entries(name: str, section: Any, document: dict[str, Any]) -> dict[str, Any]:
    """Take one table out of the document. It is checked under its name, for the messages."""
    table = {name: document.pop(name, {})}
    return TypeAdapter(dict[str, dict[str, section]]).validate_python(table)[name]


def site_error(path: Path, problems: Sequence[str]) -> UsageError:
    separator = " " if len(problems) == 1 else "\n  "
    return UsageError(f"{path}:{separator}{separator.join(problems)}")


def key_path(*keys: str | int) -> str:
    """Keys joined as TOML writes them."""
    parts = [
        f"[{key + 1}]"
        if isinstance(key, int)
        else "." + (key if re.fullmatch(r"[\w-]+", key) else json.dumps(key, ensure_ascii=False))
        for key in keys
    ]
    return "".join(parts).removeprefix(".")


def below(table: str, error: Exception) -> str:
    """Place a message that may start with "key: " under its table."""
    return f"{table}{'.' if re.match(r'[a-z_.]+: ', str(error)) else ': '}{error}"


def expand_variables(text: str, key: str) -> str:
    """Fill in ${NAME} from the environment, at the moment of use so that it is kept nowhere."""

    def look_up(match: re.Match[str]) -> str:
        if match[1] not in os.environ:
            raise UsageError(f"{key}: set the environment variable {match[1]}")
        return os.environ[match[1]]

    return re.sub(r"\$\{(\w+)\}", look_up, text)


def _decode(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16")
    return data.decode("utf-8-sig")


def _toml_mend(error: Exception) -> str:
    if re.search("Unescaped|hex value|Unicode scalar", str(error)):
        return r"Write a Windows path with / or in single quotes: 'C:\data\*.dat'."
    return 'Write key = "text" with straight quotes and plain spaces, and numbers with a decimal point.'


def _explain(problem: Any, more_tables: Iterable[str]) -> str:
    # Pydantic puts the member of a union among the keys, by its type's name.
    keys = [key for key in problem["loc"] if not re.search(r"^\w+(-\w+)?\[.*\]$", str(key))]
    message = _PLAIN_WORDS.get(problem["type"], problem_text(problem))
    message = message.replace("Input should be", "must be")
    if problem["type"] == "unknown_key":
        key, mend = problem["ctx"]["key"], problem["ctx"]["mend"]
        if not keys:
            # `Site` does not know the tables that the analyses add.
            known = [*(own.alias or name for name, own in Site.model_fields.items()), *more_tables]
            mend = suggest(key, known) or f" The keys here are: {', '.join(known)}."
        keys.append(key)
        message = f"unknown key.{mend}"
    elif problem["type"] == "literal_error" and isinstance(problem["input"], str):
        options = re.findall(r"'([^']*)'", problem["ctx"]["expected"])
        message += "." + suggest(problem["input"], options)
    return below(key_path(*keys), ValueError(message)) if keys else message


def _unknown_name(key: str, name: str | None, known: Mapping[str, Any]) -> Iterator[str]:
    if name is not None and name not in known:
        mend = suggest(name, known) or f" Defined: {', '.join(known) or 'none'}."
        yield f"{key}: {name!r} is not defined.{mend}"


def _broken_references(site: Site, rule_keys: Mapping[str, RuleKeys]) -> Iterator[str]:
    for name, channel in site.channels.items():
        yield from _unknown_name(key_path("channels", name, "source"), channel.source, site.sources)
    taken = dict.fromkeys(site.sources, "still a source of this file")
    for name, source in site.sources.items():
        for earlier in source.was:
            if earlier in taken:
                yield f"{key_path('sources', name, 'was')}: {earlier!r} is {taken[earlier]}. A history has one owner."
            taken[earlier] = f"already the earlier name of {name!r}"
    for at, note in enumerate(site.notes):
        yield from _unknown_name(key_path("notes", at, "channel"), note.channel, site.channels)
    for name, detail in site.details.items():
        key = key_path("details", name, "shear_detail")
        yield from _unknown_name(key, detail.shear_detail, site.details)
        for key in ("channel", "long_record") if detail.condition else ():
            channel = getattr(detail.condition, key)
            yield from _unknown_name(
                key_path("details", name, "condition", key), channel, site.channels
            )
    for name, rule in site.alerts.items():
        if noun := rule_keys[rule.on].watches:
            key = key_path("alerts", name, noun)
            yield from _unknown_name(key, rule.narrowed_to(noun), site.table(f"{noun}s"))
