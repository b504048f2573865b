"""Numbers, times and units as a typeset page shows them."""

import math
from typing import Any, NamedTuple

from strainwatch.schemas.errors import UsageError
from strainwatch.schemas.times import DAY_NS, HOUR_NS, MINUTE_NS, SECOND_NS, YEAR_DAYS, to_datetime
from strainwatch.schemas.units import stress_per_unit_mpa
from strainwatch.schemas.words import figure

NOTHING = "–"
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_SPANS_NS = {
    "year": YEAR_DAYS * DAY_NS,
    "day": DAY_NS,
    "hour": HOUR_NS,
    "minute": MINUTE_NS,
    "second": SECOND_NS,
}


class Units(NamedTuple):
    stress_unit: str
    mpa_per_unit: float
    length_unit: str
    m_per_unit: float

    def of(self, stress_mpa: Any) -> Any:
        return stress_mpa / self.mpa_per_unit

    def bare(self, stress_mpa: float | None) -> str:
        return number(None if stress_mpa is None else self.of(stress_mpa))

    def stress(self, stress_mpa: float | None) -> str:
        return NOTHING if stress_mpa is None else f"{self.bare(stress_mpa)}\u00a0{self.stress_unit}"

    def label(self, quantity: str) -> str:
        return f"{quantity}, {self.stress_unit}"


SI = Units("MPa", 1.0, "m", 1.0)
_SYSTEMS = {"si": SI, "us": Units("ksi", stress_per_unit_mpa("ksi"), "ft", 0.3048)}


def units_named(name: str) -> Units:
    if name not in _SYSTEMS:
        raise UsageError(f'units must be "si" or "us", not {name!r}')
    return _SYSTEMS[name]


def power_of_ten(exponent: int) -> str:
    return "10" + str(exponent).translate(_RAISED)


def number(value: float | None) -> str:
    """Write three digits, with a power of ten where they would be lost among zeros."""
    if value is None or math.isnan(value):
        return NOTHING
    if not value or math.isinf(value):
        return figure(abs(value))
    if not 1e-3 <= abs(value) < 1e9:
        digits, exponent = f"{value:.2e}".split("e")
        text = f"{digits}\u202f×\u202f{power_of_ten(int(exponent))}"
    else:
        text = f"{value:,.0f}" if abs(value) >= 99.95 else f"{value:#.3g}"
    return text.replace("-", "−")


def count(cycles: float) -> str:
    return f"{cycles:,.1f}".removesuffix(".0")


def years(value: float | None) -> str:
    """Write a number of years. No record supports a figure of days, or one beyond a thousand years."""
    if value is not None and 0 < value < 0.1:
        return "under 0.1"
    return "over 1,000" if value is not None and 1000 < value < math.inf else number(value)


def duration(span_ns: float) -> str:
    """Write a span in the largest unit of which there are two, or exactly one."""
    fitting = (item for item in _SPANS_NS.items() if span_ns >= 2 * item[1] or span_ns == item[1])
    unit, unit_ns = next(fitting, ("second", SECOND_NS))
    amount = span_ns / unit_ns
    text = f"{amount:,.0f}" if amount >= 10 else f"{amount:.2g}"
    return f"{text} {unit}{'' if text == '1' else 's'}"


def day(time_ns: int) -> str:
    return f"{to_datetime(time_ns):%Y-%m-%d}"


def minute(time_ns: int | None) -> str:
    return NOTHING if time_ns is None else f"{to_datetime(time_ns):%Y-%m-%d %H:%M}"


def second(time_ns: int) -> str:
    return f"{to_datetime(time_ns):%Y-%m-%d %H:%M:%S}"
