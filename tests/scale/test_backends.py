"""PostgreSQL and S3 give what SQLite and a folder give."""

import json
import math

import pytest
from sqlalchemy import event, select

from strainwatch.analyses.registry import load_plan, rule_keys
from strainwatch.store.schema import days
from strainwatch.store.store import lock_store, open_store
from tests.scale.story import Story
from tests.servers import free_port


def test_the_story_raises_every_kind_of_alert_but_those_on_faults(reference):
    raised = {alert["on"] for alert in json.loads(reference[-1]["alerts"])}
    assert raised == set(rule_keys()) - {"failed-run", "lost-history"}


def test_both_catalogs_hold_and_sort_alike(site, postgres):
    row = {"day_ns": 2**62, "lowest": -0.0, "highest": math.nan, "notes": [math.inf, "\0"]}
    found = []
    for setting in ("", f'catalog = "{postgres()}"\nstore = "other"'):
        site.edit(site=setting)
        with lock_store(load_plan(site.path).site) as store, store.writing() as connection:
            connection.execute(days.insert(), [row | {"subject": name} for name in "aBé_"])
            found.append(str(connection.execute(select(days).order_by(days.c.subject)).all()))
    assert found[0] == found[1]


def test_a_worker_logs_in_once(tmp_path, postgres, s3):
    site = load_plan(Story(tmp_path / "site", catalog=postgres(), bucket=s3).path).site
    logins = []
    with lock_store(site) as first:
        event.listen(first.engine, "connect", lambda *_: logins.append(1))
        for _ in range(3):
            with open_store(site) as store, store.reading():
                assert (store.engine, store.folder._s3) == (first.engine, first.folder._s3)
    assert not logins


@pytest.mark.parametrize(
    "url",
    [
        "postgresql://owner:${SECRET}@127.0.0.1:PORT/bridge",
        "postgresql://owner@127.0.0.1:PORT/bridge?password=${SECRET}",
        "postgresql://owner:at@${SECRET}@127.0.0.1:PORT/bridge",
        "postgresql://owner:${SECRET}/127.0.0.1",
        "mysql://owner:${SECRET}@127.0.0.1:PORT/bridge",
    ],
)
def test_no_message_shows_the_password(site, cli, monkeypatch, url):
    monkeypatch.setenv("SECRET", "hush-hush")
    site.edit(site=f'catalog = "{url.replace("PORT", str(free_port()))}"')
    done = cli("run", site.path, "--direct")
    assert done.status != 0 and "catalog" in done.err
    assert "hush" not in done.out + done.err
