"""Making damaged or missing files of samples again, from whatever still has their rows."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import polars as pl
from sqlalchemy import Connection, Row

from strainwatch.connectors.discovery import local_copy
from strainwatch.connectors.inputs import read_input
from strainwatch.record.content import readable_size
from strainwatch.record.identity import Lineage
from strainwatch.record.input_rows import inputs_by_id, look_at_its_files, update_input
from strainwatch.record.sample_writer import SampleWriter
from strainwatch.record.segments import files_of_input, need_merge, segment_lengths_ns
from strainwatch.schemas.errors import InputError
from strainwatch.schemas.site import Site
from strainwatch.schemas.tables import INPUT_ID, TIME
from strainwatch.schemas.words import moment, plural, some
from strainwatch.store import files as stored
from strainwatch.store.files import StoredFile
from strainwatch.store.folder import Folder
from strainwatch.store.garbage import has_rows
from strainwatch.store.schema import stored_files
from strainwatch.store.store import Store


def span_of_rows(frame: pl.DataFrame) -> tuple[int, int]:
    time_ns = frame[TIME].to_physical().to_numpy()
    return int(time_ns.min()), int(time_ns.max())


def is_within(frames: Sequence[pl.DataFrame], part: pl.DataFrame) -> bool:
    first_ns, last_ns = span_of_rows(part)
    near = [
        each
        for each in frames
        if (span := span_of_rows(each))[0] <= last_ns and span[1] >= first_ns
    ]
    return bool(near) and has_rows(near, part)


def _distinct(pieces: Iterable[pl.DataFrame]) -> list[pl.DataFrame]:
    """One input's rows, each once, from files of which some were packed into others."""
    kept: list[pl.DataFrame] = []
    for piece in sorted(pieces, key=lambda piece: -piece.height):
        first_ns, last_ns = span_of_rows(piece)
        is_across = any(low < last_ns and first_ns < high for low, high in map(span_of_rows, kept))
        if not is_across and not is_within(kept, piece):
            kept.append(piece)
    return sorted(kept, key=span_of_rows)


@dataclass
class Mender:
    """Mends the samples of one store. `scratch` takes what is read again from the logger's files."""

    site: Site
    folder: Folder
    scratch: Folder
    backup: Store | None
    accepts_loss: bool
    _read_again: dict[int, list[StoredFile] | None] = field(default_factory=dict)

    def mend(self, connection: Connection, damaged: Sequence[StoredFile]) -> str | None:
        """Replace one segment's damaged files of samples. Returns what could not be had, if anything."""
        source, segment_ns = damaged[0].source, damaged[0].segment_ns
        known = inputs_by_id(
            connection, (each for file in damaged for each in file.input_ids or ())
        )
        paths = {file.path for file in damaged}
        files = stored.files_of_segment(connection, ["samples"], source, segment_ns)
        files = [file for file in files if known.keys() & {*(file.input_ids or ())}]
        pieces = self._pieces(self.folder, (file for file in files if file.path not in paths))
        spare = self._spare_pieces(connection, known, source, segment_ns)
        lacking = []
        for input_id, row in known.items():
            if (again := self._again(connection, row)) is not None:
                own = (f for f in again if (f.kind, f.segment_ns) == ("samples", segment_ns))
                pieces[input_id] = [stored.read_file(self.scratch, file) for file in own]
            else:
                pieces[input_id] = _distinct([*pieces.get(input_id, ()), *spare.get(input_id, ())])
                lacking += [row] if row.state != "superseded" else []
        frames = [frame for own in pieces.values() for frame in own]
        lost_rows = sum(file.rows for file in files) - sum(frame.height for frame in frames)
        loss = _loss(damaged, lacking, lost_rows) if lacking and lost_rows > 0 else None
        if loss is None or self.accepts_loss:
            written = [
                stored.write_file(self.folder, "samples", source, segment_ns, each)
                for each in frames
            ]
            stored.set_state(connection, files, "retired")
            stored.register(connection, written, "hidden")
            need_merge(connection, [(source, segment_ns)])
            for row in lacking if loss else ():
                _note_loss(connection, row, str(loss), lost_rows if len(lacking) == 1 else 0)
        return loss

    def mend_held(self, connection: Connection, file: StoredFile) -> str | None:
        """Replace a damaged file of held rows, with the others of its input."""
        [row] = inputs_by_id(connection, file.input_ids or ()).values()
        own = files_of_input(connection, row, ["held"])
        if file.path not in {each.path for each in own}:
            return None
        if (again := self._again(connection, row)) is None:
            stored.set_state(connection, [file] if self.accepts_loss else [], "retired")
            return _loss([file], [row], file.rows)
        frames = ((f, stored.read_file(self.scratch, f)) for f in again if f.kind == "held")
        written = [
            stored.write_file(self.folder, "held", f.source, f.segment_ns, rows)
            for f, rows in frames
        ]
        stored.set_state(connection, own, "retired")
        stored.register(connection, written, "hidden")
        return None

    @staticmethod
    def _pieces(folder: Folder, files: Iterable[StoredFile]) -> dict[int, list[pl.DataFrame]]:
        pieces: dict[int, list[pl.DataFrame]] = {}
        for file in (file for file in files if not stored.fault_of(folder, file)):
            for piece in stored.read_file(folder, file).partition_by(INPUT_ID):
                pieces.setdefault(piece[INPUT_ID][0], []).append(piece)
        return pieces

    def _spare_pieces(
        self, connection: Connection, known: dict[int, Row], source: str, segment_ns: int
    ) -> dict[int, list[pl.DataFrame]]:
        """A segment's rows in the files that were packed or cut since, in the store and the backup."""
        end_ns = segment_ns + segment_lengths_ns(connection)[source]
        here = (stored_files.c.first_ns < end_ns) & (stored_files.c.last_ns >= segment_ns)
        retired = stored.find_files(connection, ["samples"], ["retired"], source, where=here)
        pieces = self._pieces(self.folder, retired)
        if self.backup is not None:
            with self.backup.reading() as saved:
                files = stored.find_files(saved, ["samples"], stored.IN_USE, where=here)
                then = inputs_by_id(saved, known)
            for input_id, own in self._pieces(self.backup.folder, files).items():
                # After a restore of an older backup, an id may have been given out again.
                if input_id in then and then[input_id].first_ns == known[input_id].first_ns:
                    pieces.setdefault(input_id, []).extend(own)
        is_here = pl.col(TIME).to_physical().is_between(segment_ns, end_ns, closed="left")
        return {
            input_id: [part for piece in own if (part := piece.filter(is_here)).height]
            for input_id, own in pieces.items()
        }

    def _again(self, connection: Connection, row: Row) -> list[StoredFile] | None:
        """An input as its file gives it now, if that is there and is read as it was."""
        if row.id not in self._read_again:
            can_be_read = (
                row.source in self.site.sources
                and row.state != "superseded"
                and not row.is_outdated
            )
            home = next(Lineage(connection, self.site).homes(row), None) if can_be_read else None
            self._read_again[row.id] = self._read(connection, row, home) if home else None
        return self._read_again[row.id]

    def _read(self, connection: Connection, row: Row, home: str) -> list[StoredFile] | None:
        length_ns = segment_lengths_ns(connection).get(row.source)
        writer = SampleWriter(self.scratch, row.source, row.id, length_ns)
        settings, is_settled = self.site.sources[row.source], not row.has_unread_end
        try:
            with local_copy(home, self.site.folder) as path:
                size = readable_size(path, row.size)
                for rows in read_input(path, settings, size=size, is_settled=is_settled).batches:
                    writer.take(rows)
        except InputError:
            return None
        writer.flush()
        return writer.all_files


def _loss(damaged: Sequence[StoredFile], lacking: Sequence[Row], rows: int) -> str:
    first_ns, last_ns = min(f.span[0] for f in damaged), max(f.span[1] for f in damaged)
    return (
        f"{plural(rows, 'row')} of source {damaged[0].source!r} between {moment(first_ns)} and "
        f"{moment(last_ns)}, read from {some([row.path for row in lacking])} and stored in "
        f"{some([file.path for file in damaged])}"
    )


def _note_loss(connection: Connection, row: Row, loss: str, rows: int) -> None:
    change = {
        "notes": [f"Lost with a damaged file: {loss}.", *(row.notes or ())],
        "rows": row.rows - rows,
    }
    # Should its file turn up, it then counts as new, and fills the gap.
    change |= dict.fromkeys(("sha256", "anchor", "resume")) if row.state == "stored" else {}
    if row.state == "withdrawn":
        # It stays known by its content, so that it stays withdrawn, and is read again whole.
        change |= {"has_unread_end": True, "resume": None}
        look_at_its_files(connection, row.id)
    update_input(connection, row.id, **change)
