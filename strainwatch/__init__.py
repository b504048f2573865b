"""Fatigue damage of bridges and tensile excursions in dams, from logger files."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from strainwatch.schemas.errors import StrainwatchError
from strainwatch.schemas.version import __version__

if TYPE_CHECKING:
    from strainwatch.dams.analysis import assess_dam
    from strainwatch.fatigue.rainflow import RainflowCounter, count_cycles
    from strainwatch.results.tables import open_site

__all__ = [
    "RainflowCounter",
    "StrainwatchError",
    "__version__",
    "assess_dam",
    "count_cycles",
    "open_site",
]

# Loaded on first use, so that a command pays only for the libraries it needs.
_HOMES = {
    "RainflowCounter": "strainwatch.fatigue.rainflow",
    "assess_dam": "strainwatch.dams.analysis",
    "count_cycles": "strainwatch.fatigue.rainflow",
    "open_site": "strainwatch.results.tables",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'strainwatch' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
