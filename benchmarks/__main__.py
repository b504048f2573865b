"""Measure strainwatch against its peers: python -m benchmarks [PART...]

Prints the table of docs/performance.md. All data are simulated. All parts take about 35 minutes
on two cores, and 12 GB in the temporary folder.
"""

import argparse
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

from benchmarks import counting, day, report, shapes, traces
from benchmarks.processes import Row

PARTS: dict[str, Callable[[Path], Iterator[Row]]] = {
    "counting": counting.measure,
    "day": day.measure,
    "history": shapes.measure_history,
    "shapes": shapes.measure,
    "report": report.measure,
    "traces": traces.measure,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    names = parser.parse_args().parts or list(PARTS)
    if unknown := set(names) - set(PARTS):
        parser.error(f"no such part: {', '.join(unknown)}")
    print("| Work | strainwatch | Against | Result |\n|---|---|---|---|")
    for name in names:
        with tempfile.TemporaryDirectory(prefix="strainwatch-") as scratch:
            for row in PARTS[name](Path(scratch)):
                print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
