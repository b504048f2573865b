"""The catalog's tables. A change here after a release needs a migration and a new FORMAT."""

from typing import Any

from sqlalchemy import BigInteger, Boolean, Column, Index, LargeBinary, MetaData, Table

from strainwatch.store.column_types import Double, Json, Serial, Text

FORMAT = "0002"

metadata = MetaData()


def key_column(name: str, kind: Any = Text) -> Column[Any]:
    return Column(name, kind, primary_key=True, autoincrement=False)


def columns_of(kind: Any, names: str) -> list[Column[Any]]:
    return [Column(name, kind) for name in names.split()]


def _partial_index(name: str, *columns: Any, where: Any) -> Index:
    return Index(name, *columns, sqlite_where=where, postgresql_where=where)


def _extent() -> list[Column[Any]]:
    """The fields of `record.extent.Extent`."""
    return [
        *columns_of(BigInteger, "samples covered_ns first_ns end_ns last_valid_ns"),
        *columns_of(Double, "lowest highest"),
        *columns_of(Json, "masked notes"),
        Column("hours", LargeBinary),
    ]


def _sums() -> list[Column[Any]]:
    """The fields of `fatigue.tally.Tally`."""
    return [
        *columns_of(Double, "cycles damage suspect_damage retained_cycles retained_cubes_mpa3"),
        *columns_of(Double, "tested_damage halved_damage raised_damage"),
        *columns_of(Double, "max_effective_range_mpa max_range_mpa"),
        Column("max_range_end_ns", BigInteger),
        Column("hourly_damage", LargeBinary),
    ]


def _results(name: str) -> Table:
    return Table(
        name,
        metadata,
        key_column("subject"),
        key_column("source"),
        key_column("segment_ns", BigInteger),
        # Null on a staged row that takes a result away.
        Column("fingerprint", Text),
        *_extent(),
        *_sums(),
        Column("flags", Json),
        # Whether a cycle is suspect as the mean-stress correction has no value for it.
        Column("has_undefined", Boolean),
        # What the fold needs of the segment, such as a detail's residue.
        Column("carry", LargeBinary, key="fold_input"),
    )


format_version = Table("alembic_version", metadata, key_column("version_num"))

# One row. `writer` names the process that may commit; `store_id` ties the catalog to its files.
header = Table(
    "header",
    metadata,
    key_column("store_id"),
    Column("writer", Text),
    *columns_of(BigInteger, "last_run_ns compacted_ns"),
    # The site file that last wrote here, as `store.ownership` describes it.
    Column("owner", Json),
    # Where and when the last backup was made, and the last file that a run checked.
    Column("backup_place", Text),
    *columns_of(BigInteger, "backed_up_ns checked_id"),
    # Whether the copy of the decisions beside the files is up to date.
    Column("has_noted_decisions", Boolean),
    # Why the last run failed, or null.
    Column("failure", Text),
)

sources = Table(
    "sources",
    metadata,
    key_column("source"),
    Column("segment_length_ns", BigInteger),
    Column("read_with", Text),
    # Every column seen so far, with the unit that a file stated.
    Column("units", Json),
    # Null until the files that format 0001 took have been searched for zipped rows.
    Column("is_screened", Boolean),
    # Its earlier names, in whose folders its older files lie.
    Column("was", Json),
    # The sets of column names that its merged files take for one, as one channel reads them.
    Column("joined_names", Json),
)

# Each set of columns that an input of a source has had.
layouts = Table(
    "layouts", metadata, key_column("source"), key_column("layout"), Column("names", Json)
)

# What each path looked like when it was last seen.
seen_paths = Table(
    "files",
    metadata,
    key_column("source"),
    key_column("path"),
    *columns_of(BigInteger, "size modified_ns input_id"),
    *columns_of(Text, "refusal site_digest"),
    # When it was first refused.
    Column("refused_ns", BigInteger),
    Column("is_pending", Boolean),
    Index("files_by_refusal", "refusal"),
    Index("files_by_input", "input_id"),
    # It holds all that a run compares with a folder's listing.
    Index("files_listed", "source", "is_pending", "path", "size", "modified_ns"),
)

# The content of a file. `state` is stored, withdrawn or superseded; the lowest `rank` wins a conflict.
inputs = Table(
    "inputs",
    metadata,
    key_column("id", BigInteger),
    *columns_of(Text, "source path sha256 format state read_with"),
    *columns_of(BigInteger, "rank size rows first_ns last_ns rows_per_stamp ingested_ns"),
    # The span without its held rows, whose stamps may be years out.
    *columns_of(BigInteger, "first_good_ns last_good_ns"),
    *columns_of(Boolean, "is_outdated has_unread_end"),
    *columns_of(Json, "notes resume"),
    # The id of its first reading, by which people know it for life. Null where that is `id`.
    Column("first_id", BigInteger),
    # A digest of most of its bytes, by which a file that begins with it is found.
    *columns_of(Text, "anchor layout"),
    # Its file's time of modification when it was read. `sha256` and `size` are of the unpacked bytes.
    Column("modified_ns", BigInteger),
    # The fields of `record.input_states.Withdrawn`, while it is withdrawn.
    Column("withdrawal", Json),
    # The periods in which its rows are held, each with the input that has them: [id, first, last].
    Column("yields", Json),
    # The `READING_VERSION` that read it. If that is an earlier one and the file could not be read
    # again, `misreading` says why its rows look wrong, or is empty.
    Column("reading_version", BigInteger),
    Column("misreading", Text),
    Index("inputs_by_reading", "reading_version", "misreading"),
    Index("inputs_by_rank", "rank"),
    Index("inputs_by_arrival", "source", "id"),
    Index("inputs_by_anchor", "anchor"),
    Index("inputs_by_end", "source", "last_good_ns"),
    Index("inputs_by_layout", "layout", "last_good_ns"),
    Index("inputs_by_content", "sha256"),
    Index("inputs_by_state", "state", "is_outdated", "source", "rows"),
)
_partial_index("noted_inputs", inputs.c.state, inputs.c.id, where=inputs.c.notes.is_not(None))

# Two inputs that have one column for the same time, with other stamps.
zips = Table(
    "zips",
    metadata,
    key_column("one_id", BigInteger),
    key_column("other_id", BigInteger),
    key_column("name"),
)

# How far reading an input again moved its first and last row, until its alerts have followed.
shifts = Table(
    "shifts",
    metadata,
    key_column("input_id", BigInteger),
    Column("source", Text),
    *columns_of(BigInteger, "first_ns last_ns first_by_ns last_by_ns"),
)

# Rows kept out of the record. `segment_ns` is set for conflicts, which a merge finds.
held = Table(
    "held",
    metadata,
    Column("id", Serial, primary_key=True),
    *columns_of(Text, "source reason"),
    *columns_of(BigInteger, "input_id segment_ns rows first_ns last_ns"),
    Index("held_by_segment", "source", "segment_ns"),
)

# Every Parquet file. Readers see the `live` ones; the others are hidden, staged or retired.
stored_files = Table(
    "objects",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("path", Text, unique=True),
    *columns_of(Text, "kind source state sha256 layout"),
    *columns_of(BigInteger, "segment_ns rows bytes first_ns last_ns retired_ns"),
    # Whose rows it holds: inputs for samples, subjects for results.
    Column("input_ids", Json),
    Column("details", Json, key="subject_names"),
    # What the last check found wrong with it.
    Column("fault", Text),
    Index("objects_by_segment", "source", "segment_ns"),
    Index("objects_by_retirement", "retired_ns"),
)
# Partial, as SQLite would choose a full index on the state to find one segment's live files.
_partial_index("staged_objects", stored_files.c.state, where=stored_files.c.state == "staged")
_partial_index("faulty_objects", stored_files.c.fault, where=stored_files.c.fault.is_not(None))

segments = Table(
    "segments",
    metadata,
    key_column("source"),
    key_column("segment_ns", BigInteger),
    Column("needs_merge", Boolean),
    Index("segments_by_need", "needs_merge"),
)

# A subject is whatever is computed per segment: a detail, a dam's point, a watched level.
subjects = Table(
    "subjects",
    metadata,
    key_column("subject"),
    *columns_of(Text, "source fingerprint published_fingerprint"),
    Column("published_settings", Json),
    # The strainwatch that last changed its results, and why they are about to be revised.
    *columns_of(Text, "version revision_reason"),
    # What the fold has left open so far.
    Column("residue", LargeBinary),
)

stale = Table(
    "stale",
    metadata,
    key_column("source"),
    key_column("segment_ns", BigInteger),
    key_column("subject"),
    # True where only the site file has changed, so that the stored result is of the right samples.
    Column("is_edit", Boolean),
)

results = _results("results")
# Most readers know a subject and a time, and not its source.
Index("results_by_segment", results.c.subject, results.c.segment_ns)
staged = _results("staged")

days = Table("days", metadata, key_column("subject"), key_column("day_ns", BigInteger), *_extent())

flags = Table(
    "flags",
    metadata,
    Column("id", Serial, primary_key=True),
    *columns_of(Text, "subject kind channel"),
    *columns_of(BigInteger, "segment_ns start_ns end_ns"),
    Column("is_removed", Boolean),
    Index("flags_by_segment", "subject", "segment_ns"),
)

# What folding one day did: the cycles it closed, and how to take it back.
folds = Table(
    "folds",
    metadata,
    key_column("subject"),
    key_column("day_ns", BigInteger),
    Column("kept_points", BigInteger),
    *columns_of(LargeBinary, "popped_points cycles"),
)

# Closed cycles by the day of their second turning point, and by the day that closed them,
# so that a fold can be taken back without subtracting.
ledger = Table(
    "ledger",
    metadata,
    key_column("subject"),
    key_column("closed_day_ns", BigInteger),
    key_column("day_ns", BigInteger),
    *_sums(),
)

# Results that a revision replaced.
history = Table(
    "history",
    metadata,
    Column("id", Serial, primary_key=True),
    *columns_of(Text, "subject reason version"),
    Column("replaced_ns", BigInteger),
    *columns_of(Json, "settings figures"),
)
