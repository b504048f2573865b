"""miniSEED 2 and 3: records of one channel each, with their own start in UTC and rate."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import polars as pl

from strainwatch.connectors import limits
from strainwatch.connectors.files import InputFile
from strainwatch.connectors.readers.binary import damaged, on_disk
from strainwatch.connectors.readers.native.miniseed import SeedRecord, read_records
from strainwatch.connectors.readers.native.process import decoded
from strainwatch.connectors.reading import Reading, Rows
from strainwatch.connectors.spool import Spool
from strainwatch.schemas.errors import InputError, import_extra
from strainwatch.schemas.reading import ReadSettings
from strainwatch.schemas.words import plural


def read(file: InputFile, settings: ReadSettings) -> Reading:
    import_extra("pymseed", "miniseed", InputError)
    return Reading.of("miniseed", _batches, file, is_utc=True)


def _batches(file: InputFile, reading: Reading) -> Iterator[Rows]:
    # After a broken link, a station sends its last records again.
    seen: dict[str, set[int]] = defaultdict(set)
    repeats = 0
    # For each channel its unbroken runs, as their start and where they wait, and its last's end.
    runs: dict[str, list[tuple[int, str]]] = defaultdict(list)
    ends_ns: dict[str, float] = {}
    with on_disk(file) as path, Spool() as spool:
        for batch in decoded(read_records, path, size=file.size):
            if isinstance(batch, str):
                reading.note(batch)
                continue
            channels = defaultdict(list)
            for record in batch:
                content = hash((record.start_ns, record.samples.tobytes()))
                if content in seen[record.name]:
                    repeats += 1
                    continue
                seen[record.name].add(content)
                name, start_ns, step_ns, samples = record
                if not abs(start_ns - ends_ns.get(name, np.inf)) <= step_ns / 2:
                    runs[name].append((start_ns, f"{len(runs[name])} {name}"))
                ends_ns[name] = start_ns + len(samples) * step_ns
                channels[runs[name][-1][1]].append(record)
            if len(seen) > limits.COLUMNS:
                raise InputError(f"it has more than {limits.COLUMNS:,} channels. Split it.")
            for run, records in channels.items():
                spool.add(_rows(records[0].name, records), run)
        # A station fills a gap later, so the records' order in the file says nothing.
        for own in runs.values():
            for _, run in sorted(own, key=lambda each: each[0]):
                yield from spool.drain(run)
    if repeats:
        reading.note(f"Taken only once: {plural(repeats, 'repeated record')}.")


def _rows(name: str, records: list[SeedRecord]) -> Rows:
    times = []
    for _, start_ns, step_ns, samples in records:
        if not abs(start_ns) + len(samples) * step_ns < 7e18:
            raise damaged(f"a record of {name} lies centuries off")
        times.append(start_ns + np.round(np.arange(len(samples)) * step_ns).astype(np.int64))
    values = pl.Series(name, np.concatenate([record.samples for record in records]))
    return Rows(values.to_frame(), np.concatenate(times), track=name)
