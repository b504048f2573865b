"""Mutated files of the project's own parsers. `python -m tests.connectors.fuzz 20000` tries so many."""

import gzip
import random
import sys
import tempfile
import time
import traceback
from collections import Counter
from pathlib import Path

from strainwatch.connectors.inputs import read_input
from strainwatch.schemas.errors import InputError
from strainwatch.schemas.reading import ReadSettings
from tests.connectors import binary_files
from tests.connectors.layouts import random_layout

CASES = Path(__file__).parent / "cases"
PIECES = [
    *(b"\n", b"\r", b",", b";", b"\t", b" ", b'"', b"#", b"\0", b"\xff", b"-", b".", b":", b"*"),
    *(b"1e999", b"NaN", b"9" * 25, b"PM", b"Total", b"time", b"24:00", b"UTC+99", b"0", b"Hour"),
    *(b"\xff\xff\xff\x7f", b"\xff" * 8, b"\0" * 8, "٣²".encode(), b"^.*$", b"(", b"channel"),
]
LVM = (
    b"LabVIEW Measurement\t\nSeparator\tTab\nX_Columns\tOne\n***End_of_Header***\t\n\nChannels\t1\n"
    b"Date\t2024/05/13\nTime\t10:00:00.5\nY_Unit_Label\tMPa\nX0\t0\nDelta_X\t0.1\n"
    b"***End_of_Header***\nX_Value\tsg\tComment\n0\t1.5\n0.1\t2.5\n0.2\t-1\n"
)
CATMAN_TEXT = (
    b"HBM_CATMAN_DATAFILE_40\n\nMAXLINES: 3\n\nTime 1\tsg\ns\tMPa\n"
    b"T0 =13.05.2024 10:00:00\tT0 =13.05.2024 10:00:00\ndt =100 ms\tdt =100 ms\n\n"
    b"0\t1,5\n0,1\t2,5\n0,2\t-1\n"
)
SETTINGS = [
    {"timezone": "Europe/Berlin"},
    {"timezone": "UTC", "skip_bad_lines": True, "start_time": "2024-05-13", "sample_rate_hz": 10},
    {"timezone": "UTC", "date_order": "DMY", "start_time": "2024-05-13"},
]


def seeds():
    """The files to mutate, apart from those that a native library decodes."""
    kinds = (".csv", ".txt", ".dat", ".rpt", ".AT2", ".tdms", ".zip")
    found = [path.read_bytes() for path in sorted(CASES.rglob("*")) if path.suffix in kinds]
    found += [random_layout(seed).text.encode() for seed in range(40)]
    return [*found, gzip.compress(found[0], mtime=0), *own_files() * 6]


def own_files():
    values = [float(value) for value in range(100, 140)]
    writers = binary_files.tob1, binary_files.tob3, binary_files.udbf, binary_files.catman
    return [*(write(values) for write in writers), LVM, CATMAN_TEXT]


def mutated(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 3, 6])):
        at = rng.randrange(min(len(data), rng.choice([100, 10**6])) + 1)
        piece, length = rng.choice(PIECES), rng.choice([1, 2, 8, 40])
        match rng.randrange(7):
            case 0:
                data[at : at + 1] = bytes([rng.randrange(256)])
            case 1:
                data[at : at + len(piece)] = piece
            case 2:
                data[at:at] = piece
            case 3:
                del data[at : at + length]
            case 4:
                del data[at:]
            case 5:
                data[at:at] = data[rng.randrange(len(data) + 1) :][:length]
            case 6:
                data[at:at] = piece * rng.choice([3, 50, 5000])
    return bytes(data)


def outcome(files, seed, path):
    """Say "read" or "refused". Any other end raises."""
    rng = random.Random(seed)
    path.write_bytes(mutated(rng.choice(files), rng))
    try:
        settings = ReadSettings(**rng.choice(SETTINGS))
        for rows in read_input(path, settings, needs_time=rng.random() < 0.7).batches:
            assert not rows.columns.width or rows.columns.height == len(rows)
    except InputError:
        return "refused"
    return "read"


if __name__ == "__main__":
    outcomes, files, slowest = Counter(), seeds(), (0.0, 0)
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(int(sys.argv[1])):
            started = time.perf_counter()
            try:
                outcomes[outcome(files, seed, Path(folder, "log"))] += 1
            except BaseException as error:  # A panic in Rust is no Exception.
                if isinstance(error, KeyboardInterrupt):
                    raise
                outcomes["failed"] += 1
                own = [
                    f
                    for f in traceback.extract_tb(error.__traceback__)
                    if "site-packages" not in f.filename
                ]
                print(
                    f"seed {seed}: {Path(own[-1].filename).name}:{own[-1].lineno}: {error!r:.150}",
                    flush=True,
                )
            slowest = max(slowest, (time.perf_counter() - started, seed))
    print(dict(outcomes), f"slowest: {slowest[0]:.1f} s, seed {slowest[1]}")
    sys.exit(bool(outcomes["failed"]))
