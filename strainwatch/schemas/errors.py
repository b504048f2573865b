"""Errors whose message is meant for the user: what is wrong, where, and how to mend it."""

import difflib
from collections.abc import Iterable, Mapping
from importlib import import_module
from types import ModuleType
from typing import Any


class StrainwatchError(Exception):
    """The work could not be done. The command line prints the message and no traceback.

    Example:
        >>> import strainwatch
        >>> try:
        ...     strainwatch.count_cycles([0, 1], gate=-1)
        ... except StrainwatchError as error:
        ...     print(error)
        the gate must be a range of zero or more, not -1
    """

    exit_status = 1


class UsageError(StrainwatchError, ValueError):
    """An argument or a setting is wrong."""

    exit_status = 2


class InputError(StrainwatchError):
    """An input file is refused. The message gives the place and the mend; callers add the path."""


class StoreError(StrainwatchError):
    """The store cannot be read or written as it is."""


# Only our own messages and the system's are known to hold no secret.
SAFE_TO_SHOW = StrainwatchError, OSError


def safe_message(error: Exception) -> str:
    """An error's message, or only the name of its type where the message may hold a secret."""
    return str(error) if isinstance(error, SAFE_TO_SHOW) else type(error).__name__


def problem_text(problem: Mapping[str, Any]) -> str:
    """What Pydantic says of one problem, without the prefix that it gives to our own words."""
    return problem["msg"].removeprefix("Value error, ")


def placed_problem(problem: Mapping[str, Any]) -> str:
    """The same after the keys that lead to it."""
    return ": ".join([*map(str, problem["loc"]), problem_text(problem)])


def suggest(name: str, known: Iterable[str]) -> str:
    """Return " Did you mean 'x'?" for the nearest known name, or "" where none is near."""
    by_folded = {option.casefold(): option for option in known}
    folded = name.casefold()
    nearest = difflib.get_close_matches(folded, by_folded, n=1) or [
        option for option in by_folded if folded and option.startswith(folded)
    ]
    return f" Did you mean {by_folded[nearest[0]]!r}?" if nearest else ""


def chosen(kind: str, name: str | None, known: Mapping[str, Any]) -> list[str]:
    """The one name asked for, or all."""
    if name is not None and name not in list(known):
        mend = suggest(str(name), known) or f" The site file has: {', '.join(known) or 'none'}."
        raise UsageError(f"there is no {kind} {name!r}.{mend}")
    return list(known) if name is None else [name]


def import_extra(module: str, extra: str, error: type[StrainwatchError] = UsageError) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return import_module(module)
    except ImportError as missing:
        raise error(
            f"this needs the '{extra}' extra. In the strainwatch folder, run: "
            f'pip install ".[{extra}]"'
        ) from missing
