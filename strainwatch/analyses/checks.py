"""The words and figures that the checks of every analysis share."""

from collections.abc import Iterator, Mapping

from strainwatch.analyses.protocol import Entry
from strainwatch.analyses.summary import Summary
from strainwatch.schemas.period import Period
from strainwatch.schemas.times import to_datetime


def sample_rate_hz(step_s: float | None) -> float | None:
    """The rate to three digits, which is all that jitter leaves of it."""
    return float(f"{1 / step_s:.3g}") if step_s else None


def rate_words(rate_hz: float | None) -> str:
    """Name a sampling rate, as in "100 Hz" or "every 10 min"."""
    if rate_hz is None or rate_hz >= 1:
        return "-" if rate_hz is None else f"{rate_hz:g} Hz"
    step_s = 1 / rate_hz
    size_s, unit = (3600, "h") if step_s > 3500 else (60, "min") if step_s > 100 else (1, "s")
    return f"every {float(f'{step_s / size_s:.2g}'):g} {unit}"


def span_words(period: Period) -> str:
    ends = {"from": period.start_ns, "to": period.end_ns}
    known = (
        f"{word} {to_datetime(at_ns):%Y-%m-%d %H:%M}"
        for word, at_ns in ends.items()
        if at_ns not in Period()
    )
    return f"{' '.join(known)} UTC"


def checks_table(title: str, noun: str, entries: Mapping[str, Entry]) -> Summary:
    """One row for each entry of the status that has `checks` and `sample_rate_hz`."""
    rows = []
    for name, entry in entries.items():
        outcomes = {"fail": "Fail", "overruled": "Overruled", "warning": "Warn", "pass": "Pass"}
        named = {
            word: [each["check"] for each in entry["checks"] if each["outcome"] == outcome]
            for outcome, word in outcomes.items()
        }
        passed = named.pop("Pass")
        told = [f"{word.lower()}: {', '.join(names)}" for word, names in named.items() if names]
        share = f"{len(passed)} of {len(entry['checks'])}" if entry["checks"] else "-"
        rows.append([name, rate_words(entry["sample_rate_hz"]), share, "; ".join(told) or "-"])
    return Summary(title, [noun, "Sampling", "Passed", "The others"], rows, 4)


def check_remarks(entry: Entry) -> Iterator[str]:
    """The findings of the checks that warn or were overruled. Failures are a verdict's reasons."""
    return (
        each["finding"] for each in entry["checks"] if each["outcome"] in ("warning", "overruled")
    )
