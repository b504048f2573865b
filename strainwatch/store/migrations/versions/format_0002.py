"""Adds figures by the hour, the custody of inputs and files, more on alerts, and new analyses."""

from typing import Any

from alembic import op
from sqlalchemy import BigInteger, Boolean, Column, Double, LargeBinary, column, select, table, text

from strainwatch.store.column_types import Json, Text

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    # The next run fills these in, as the method's version has changed too.
    for each in ("results", "staged", "days"):
        op.add_column(each, Column("hours", LargeBinary))
    for each in ("results", "staged", "ledger"):
        op.add_column(each, Column("hourly_damage", LargeBinary))
        for name in ("tested_damage", "halved_damage", "raised_damage"):
            op.add_column(each, Column(name, Double, server_default="0"))
    for each in ("results", "staged"):
        op.add_column(each, Column("has_undefined", Boolean))
    op.add_column("stale", Column("is_edit", Boolean))
    _add_custody()
    _describe_layouts()
    _mark_readings()
    _add_columns("alerts", told=Json, was=Text, followed_by=Text, provisional_times=Json)
    _add_columns("alerts", needs_all_clear=Boolean)
    _add_columns("deliveries", is_over=Boolean, failures=BigInteger, failed_ns=BigInteger)
    _add_columns("deliveries", error=Text, url_digest=Text)
    _add_analyses()


def _key(name: str, kind: Any) -> Column[Any]:
    return Column(name, kind, primary_key=True, autoincrement=False)


def _columns(kind: Any, names: str) -> list[Column[Any]]:
    return [Column(name, kind) for name in names.split()]


def _add_columns(to: str, **kinds: Any) -> None:
    for name, kind in kinds.items():
        op.add_column(to, Column(name, kind))


def _add_analyses() -> None:
    op.create_table(
        "passage_days",
        _key("subject", Text),
        _key("day_ns", BigInteger),
        *_columns(BigInteger, "resume_ns segment_ns level_since_ns"),
        *_columns(BigInteger, "found suspect with_gap stands steps still_open longest_ns"),
        *_columns(Double, "level_last_mpa level_unseen_mpa damage max_range_mpa"),
        Column("passages", LargeBinary),
    )
    op.create_table(
        "crack_spectra",
        _key("detail", Text),
        _key("day_ns", BigInteger),
        *_columns(Text, "fingerprint fault"),
        *_columns(LargeBinary, "bins hours"),
    )
    op.create_table(
        "models",
        _key("model", Text),
        Column("settings", Json),
        Column("fingerprint", Text),
        Column("fit", Json),
        Column("problem", Text),
        Column("figures", Json),
    )
    block = _key("tier", BigInteger), _key("start_ns", BigInteger), Column("buckets", LargeBinary)
    op.create_table("outlines", _key("subject", Text), _key("source", Text), *block)


def _add_custody() -> None:
    _add_columns("header", owner=Json, backup_place=Text, backed_up_ns=BigInteger)
    _add_columns("header", checked_id=BigInteger, has_noted_decisions=Boolean, failure=Text)
    _add_columns("sources", is_screened=Boolean, was=Json, joined_names=Json)
    _add_columns("inputs", first_id=BigInteger, anchor=Text, layout=Text, yields=Json)
    _add_columns("inputs", modified_ns=BigInteger, withdrawal=Json)
    _add_columns("objects", fault=Text)
    op.create_index(
        "files_listed", "files", ["source", "is_pending", "path", "size", "modified_ns"]
    )
    op.create_index("results_by_segment", "results", ["subject", "segment_ns"])
    op.create_index("inputs_by_arrival", "inputs", ["source", "id"])
    op.create_index("inputs_by_rank", "inputs", ["rank"])
    op.create_index("inputs_by_anchor", "inputs", ["anchor"])
    op.create_index("inputs_by_end", "inputs", ["source", "last_good_ns"])
    op.create_index("inputs_by_layout", "inputs", ["layout", "last_good_ns"])
    faulty = text("fault IS NOT NULL")
    op.create_index(
        "faulty_objects", "objects", ["fault"], sqlite_where=faulty, postgresql_where=faulty
    )
    op.create_table("layouts", _key("source", Text), _key("layout", Text), Column("names", Json))
    op.create_table(
        "zips", _key("one_id", BigInteger), _key("other_id", BigInteger), _key("name", Text)
    )
    times = _columns(BigInteger, "first_ns last_ns first_by_ns last_by_ns")
    op.create_table("shifts", _key("input_id", BigInteger), Column("source", Text), *times)


def _describe_layouts() -> None:
    """Format 0001 knew a source's columns and not each file's, so its files count as having all."""
    connection = op.get_bind()
    sources = table("sources", column("source"), column("units", Json))
    inputs = table("inputs", column("source"), column("layout"))
    layouts = table("layouts", column("source"), column("layout"), column("names", Json))
    for index, (source, units) in enumerate(connection.execute(select(sources)).all()):
        layout = f"0001-{index}"
        connection.execute(
            layouts.insert().values(source=source, layout=layout, names=[*(units or ())])
        )
        connection.execute(inputs.update().where(inputs.c.source == source).values(layout=layout))


def _mark_readings() -> None:
    """Have every file read again that is still there, the refused ones too."""
    _add_columns("inputs", reading_version=BigInteger, misreading=Text)
    op.create_index("inputs_by_reading", "inputs", ["reading_version", "misreading"])
    op.execute(table("inputs", column("reading_version")).update().values(reading_version=1))
    op.execute(table("files", column("is_pending", Boolean)).update().values(is_pending=True))
