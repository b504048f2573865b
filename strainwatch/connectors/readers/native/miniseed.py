"""The records of a miniSEED file, through libmseed."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from strainwatch.schemas.errors import InputError

_BATCH_SAMPLES = 1 << 20
_BATCH_RECORDS = 1 << 14


class SeedRecord(NamedTuple):
    name: str
    start_ns: int
    step_ns: float
    samples: NDArray[Any]


def read_records(path: Path) -> Iterator[list[SeedRecord] | str]:
    """Yield a file's records in batches, and notes as text."""
    import pymseed

    batch: list[SeedRecord] = []
    count = samples = 0
    with path.open("rb") as stream:
        try:
            for record in pymseed.MS3Record.from_filelike(stream, unpack_data=True):
                count += 1
                # Samples that fail their own check draw no more than a warning.
                faults = [m for m in pymseed.get_error_messages() if "integrity" in m.lower()]
                if faults or record.numsamples != record.samplecnt:
                    raise InputError(f"record {count:,} is damaged. Copy the file again.")
                if record.sampletype == "t" or not (record.numsamples and record.samprate > 0):
                    continue
                values = np.array(record.np_datasamples)
                name = _name(record.sourceid)
                batch.append(SeedRecord(name, record.starttime, 1e9 / record.samprate, values))
                samples += len(values)
                if samples >= _BATCH_SAMPLES or len(batch) >= _BATCH_RECORDS:
                    yield batch
                    batch, samples = [], 0
        except pymseed.MiniSEEDError as error:
            if error.status_code != pymseed.clibmseed.MS_ENDOFFILE:
                raise InputError(f"record {count + 1:,} is damaged. Copy the file again.") from None
            yield f"It is incomplete: it ends within record {count + 1:,}."
    yield batch


def _name(source: str) -> str:
    """Shorten a source identifier: FDSN:IU_COLA_00_L_H_Z becomes IU.COLA.00.LHZ."""
    codes = source.removeprefix("FDSN:").split("_")
    if len(codes) != 6:
        return source
    joint = "_" if max(map(len, codes[3:])) > 1 else ""
    return ".".join([*codes[:3], joint.join(codes[3:])])
