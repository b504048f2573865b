"""Short stretches of subjects' stress, made again from the stored samples."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from strainwatch.analyses.plan import SiteData
from strainwatch.analyses.signal import SignalReader
from strainwatch.fatigue.tally import Records
from strainwatch.record.segments import segment_lengths_ns
from strainwatch.schemas.errors import StoreError
from strainwatch.schemas.period import Period

# A subject's key, and the stretch of time.
Window = tuple[str, Period]


class Trace(NamedTuple):
    time_ns: Records
    # NaN is a masked sample.
    stress_mpa: Records


def _joined(parts: list[Trace]) -> Trace:
    return Trace(*map(np.concatenate, zip(*parts, strict=True)))


def read_traces(data: SiteData, windows: Iterable[Window]) -> tuple[dict[Window, Trace], list[str]]:
    """Return the trace of each window, and the faults of damaged files. Each segment is read once."""
    pieces: dict[Window, list[Trace]] = {window: [] for window in windows}
    plan, lengths_ns = data.plan, segment_lengths_ns(data.connection)
    wanted: dict[tuple[str, int], list[Window]] = defaultdict(list)
    for key, span in pieces:
        source = plan.subjects[key].source
        if length_ns := lengths_ns.get(source):
            for segment_ns in range(span.start_ns // length_ns * length_ns, span.end_ns, length_ns):
                wanted[source, segment_ns].append((key, span))
    faults, spoilt = [], set()
    for (_, segment_ns), here in sorted(wanted.items()):
        subjects = [plan.subjects[key] for key in dict.fromkeys(key for key, _ in here)]
        reader = SignalReader(data, subjects, segment_ns, segment_ns)
        try:
            for signal in reader.segment(subjects, segment_ns):
                time_ns, stress_mpa = signal.samples()
                for key, span in here:
                    if key == signal.subject.key:
                        kept = span.holds(time_ns)
                        pieces[key, span].append(Trace(time_ns[kept], stress_mpa[kept]))
        except StoreError as error:
            faults.append(str(error))
            spoilt.update(here)
    sound = ((window, parts) for window, parts in pieces.items() if parts and window not in spoilt)
    return {window: _joined(parts) for window, parts in sound}, faults
