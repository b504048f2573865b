"""PostgreSQL as servers are set up, and its limits."""

import os
import random
import string

import pytest
from sqlalchemy import func, select

from strainwatch.analyses.registry import load_plan
from strainwatch.record import ingest
from strainwatch.schemas.errors import InputError, StoreError
from strainwatch.store.database import upsert_rows
from strainwatch.store.schema import days
from strainwatch.store.store import ADVISORY_LOCK, lock_store
from tests.servers import wait_for

psycopg = pytest.importorskip("psycopg")


def noise(length):
    """Text that the server cannot compress."""
    return "".join(random.Random(length).choices(string.ascii_letters + string.digits, k=length))


def alter(url, *statements):
    with psycopg.connect(os.environ["STRAINWATCH_TEST_POSTGRES"], autocommit=True) as admin:
        for statement in statements:
            admin.execute(statement.format(url.rpartition("/")[2]))
    return url


def encoded(url, encoding):
    anew = f"CREATE DATABASE {{}} TEMPLATE template0 ENCODING {encoding} LOCALE 'C'"
    return alter(url, "DROP DATABASE {}", anew)


@pytest.mark.parametrize("is_moved", [False, True])
def test_a_long_refusal_keeps_its_place_and_its_mend(site, postgres, monkeypatch, cli, is_moved):
    def refuse(*_, **__):
        raise InputError(f"line 2: {noise(9000)}µ. Mend it.")

    monkeypatch.setattr(ingest, "read_input", refuse)
    site.add("a.csv", range(2), [0, 1])
    if is_moved:
        site.run()
        assert cli("backup", site.path, site.folder / "backup").status == 0
    site.edit(site=f'catalog = "{postgres()}"\nstore = "other"')
    if is_moved:
        assert cli("restore", site.path, site.folder / "backup").status == 0
    assert site.run().failures == []
    (refused,) = site.status()["files"]["refused"]
    assert refused["reason"].startswith("line 2: ") and refused["reason"].endswith("µ. Mend it.")


@pytest.mark.skipif(os.name == "nt" or os.pathconf("/", "PC_PATH_MAX") < 4000, reason="short paths")
def test_a_path_too_long_for_a_key_stops_no_other(site, postgres):
    site.edit(site=f'catalog = "{postgres()}"')
    site.path.write_text(site.path.read_text().replace("incoming/*", "incoming/**"))
    deep = "/".join(noise(200 + at) for at in range(15))
    (site.incoming / deep).mkdir(parents=True)
    site.add(f"{deep}/b.csv", range(2, 4), [2, 3])
    site.add("a.csv", range(2), [0, 1])
    (failure,) = site.run().failures
    assert "b.csv is too long" in failure and site.values() == [0, 1]


def test_sql_ascii_holds_any_name(site, postgres):
    site.edit(site=f'catalog = "{encoded(postgres(), "SQL_ASCII")}"')
    site.add("桥 ε.csv", range(3), [0, 80, 0])
    assert (site.run().rows, site.run().rows) == (3, 0)
    assert set(site.tables.samples().collect()["file"]) == {"incoming/桥 ε.csv"}


def test_latin1_is_refused_in_words(site, postgres, cli):
    site.edit(site=f'catalog = "{encoded(postgres(), "LATIN1")}"')
    done = cli("run", site.path, "--direct")
    assert done.status == 1 and "LATIN1" in done.err and "--encoding=UTF8" in done.err


def test_a_catalog_that_is_in_latin1_already_goes_on_while_it_can(site, postgres, monkeypatch):
    site.edit(site=f'catalog = "{encoded(postgres(), "LATIN1")}"')
    site.add("ü.csv", range(3), [0, 80, 0])
    with monkeypatch.context() as patch:
        patch.setattr("strainwatch.store.database._WHOLE_ENCODINGS", ["LATIN1"])
        site.run()
    site.add("é.csv", range(3, 5), [1, 2])
    assert site.run().rows == 2
    site.add("ε.csv", range(5, 7), [1, 2])
    with pytest.raises(StoreError, match="strainwatch backup"):
        site.run()


def test_the_servers_defaults_take_neither_the_lock_nor_digits(site, postgres):
    settings = (
        "idle_session_timeout = 200",
        "idle_in_transaction_session_timeout = 200",
        "extra_float_digits = 0",
        "synchronous_commit = off",
    )
    url = alter(postgres(), *(f"ALTER DATABASE {{}} SET {each}" for each in settings))
    site.edit(site=f'catalog = "{url}"')
    patient = {"autocommit": True, "options": "-c idle_session_timeout=0"}
    with lock_store(load_plan(site.path).site) as store, store.writing() as connection:
        with psycopg.connect(url) as idler, psycopg.connect(url, **patient) as other:
            alive = "SELECT 1 FROM pg_stat_activity WHERE pid = %s", [idler.info.backend_pid]
            wait_for(lambda: not other.execute(*alive).fetchone(), "the server's timeout")
            idler.close()
            taken = other.execute("SELECT pg_try_advisory_lock(%s)", [ADVISORY_LOCK]).fetchone()
            assert taken == (False,)
        upsert_rows(connection, days, [{"subject": "a", "day_ns": 0, "lowest": 0.1 + 0.2}])
        assert connection.scalar(select(days.c.lowest)) == 0.1 + 0.2
        assert connection.scalar(select(func.current_setting("synchronous_commit"))) != "off"
