"""Mistakes in a Python call, told as a UsageError that names the argument."""

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import ParamSpec, TypeVar

from pydantic import ValidationError

from strainwatch.schemas.errors import UsageError, placed_problem, suggest

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")


def checks_call(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """Refuse an unknown or a missing argument with a UsageError, and suggest the nearest name."""
    signature = inspect.signature(function)

    @wraps(function)
    def checked(*given: Parameters.args, **named: Parameters.kwargs) -> Result:
        for key in named.keys() - signature.parameters.keys():
            raise UsageError(f"unknown key {key!r}.{suggest(key, signature.parameters)}")
        try:
            signature.bind(*given, **named)
        except TypeError as error:
            raise UsageError(f"{function.__name__}: {error}") from None
        return function(*given, **named)

    return checked


@contextmanager
def naming_mistakes(*argument: str) -> Iterator[None]:
    """Turn a failed check of settings into a UsageError, led by the argument where one is given."""
    try:
        yield
    except ValidationError as error:
        raise UsageError(": ".join([*argument, placed_problem(error.errors()[0])])) from None
    except ValueError as error:
        raise UsageError(": ".join([*argument, str(error)])) from None
