"""A store of every released format opens, whole, and goes on."""

import json
import shutil

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from strainwatch.analyses.registry import load_plan
from strainwatch.store import database, schema
from strainwatch.store.store import open_store
from tests.sites import Site, peer_cycles
from tests.store.samples import FORMATS, HOURS, LATE, VALUES, figures

SAMPLES = sorted(FORMATS.glob("*.zip"))


def unpacked(sample, folder):
    site = Site(folder)
    shutil.unpack_archive(sample, folder)
    return site


@pytest.mark.parametrize("sample", SAMPLES, ids=lambda path: path.stem)
@pytest.mark.parametrize("has_files", [True, False])
def test_it_opens_and_goes_on(sample, has_files, tmp_path, cli):
    site = unpacked(sample, tmp_path)
    for path in [] if has_files else list(tmp_path.glob("*/*.csv")):
        path.unlink()
    assert figures(site) == json.loads((tmp_path / "figures.json").read_text())
    with open_store(load_plan(site.path).site) as store, store.reading() as connection:
        assert compare_metadata(MigrationContext.configure(connection), schema.metadata) == []
    site.add("late.csv", HOURS[LATE] * 3600, VALUES[LATE])
    assert site.run().files == 1
    assert site.status()["problems"] == []
    assert site.cycles() == peer_cycles(VALUES)
    assert cli("verify", site.path).status == 0


def test_the_current_format_has_a_sample():
    assert SAMPLES[-1].stem == schema.FORMAT


def test_a_later_format_is_reached_by_its_migration(tmp_path, monkeypatch):
    site = unpacked(SAMPLES[-1], tmp_path / "site")
    later = shutil.copytree(database.MIGRATIONS, tmp_path / "migrations")
    (later / "versions" / "next.py").write_text(
        "from alembic import op\n"
        f"revision, down_revision = '9998', '{schema.FORMAT}'\n"
        "def upgrade(): op.execute('ALTER TABLE header ADD COLUMN added TEXT')\n"
    )
    monkeypatch.setattr(database, "MIGRATIONS", later)
    monkeypatch.setattr(schema, "FORMAT", "9998")
    assert figures(site) == json.loads((site.folder / "figures.json").read_text())
    with open_store(load_plan(site.path).site) as store, store.reading() as connection:
        assert connection.exec_driver_sql(
            "SELECT version_num, added FROM alembic_version, header"
        ).all() == [("9998", None)]
