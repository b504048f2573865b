"""The JSON routes, the metrics and the guard, on a real server."""

import csv
import html
import json
import os
import re
import sqlite3
import subprocess
import sys
import threading

import httpx
import numpy as np
import pytest
from filelock import FileLock
from prometheus_client.parser import text_string_to_metric_families

from strainwatch.web import sites
from strainwatch.web.guard import PASSWORD_VARIABLE
from tests.receivers import webhook
from tests.sites import Site
from tests.web.bridges import PEAK_MPA, bridge

API = "/api/sites/mill-road"


@pytest.fixture(scope="module")
def mill(tmp_path_factory):
    return bridge(tmp_path_factory.mktemp("mill"), site='dashboard = "https://shm.example.org/x"')


def test_a_trace_and_its_table(mill, dashboard):
    client = dashboard(mill.path)
    trace = client.get(f"{API}/trace?channel=s&points=50").json()
    assert len(trace["time"]) == len(trace["min"]) == len(trace["max"]) <= 50
    assert (max(trace["max"]), min(trace["min"]), sum(trace["samples"])) == (PEAK_MPA, -10, 19_600)
    assert trace["gaps"] == [
        {"start": "2024-05-01T01:06:39.500000Z", "end": "2024-05-01T01:23:20.000000Z"}
    ]
    assert [each["text"] for each in trace["notes"]] == ["Bearing replaced"]
    assert [each["on"] for each in trace["alerts"]] == ["stress-range"]

    view = "from=2024-05-01T03:56:40+02:00&to=2024-05-01T01:56:41"
    table = client.get(f"{API}/trace.csv?channel=weld&channel=t&{view}").text
    rows = [list(row.values()) for row in csv.DictReader(table.splitlines())]
    assert rows[1:3] == [
        ["detail:weld", "MPa", "2024-05-01T01:56:40.500000Z", "187.25", "187.25", "1"],
        ["t", "degC", "2024-05-01T01:56:40.000000Z", "7.0", "7.0", "1"],
    ]


@pytest.mark.parametrize(
    ("path", "status"),
    [
        (f"{API}/trace?channel=ss", 404),
        (f"{API}/trace?channel=s&points=1000000000", 422),
        (f"{API}/trace?channel=s&points=0", 422),
        (f"{API}/trace?channel=s&from=soon", 400),
        (f"{API}/trace?channel=s&from=2024-05-02&to=2024-05-01", 400),
        (f"{API}/trace?channel=s&from=1700-01-01&to=2200-12-31&points=1", 200),
        (f"{API}/trace?channel=s&from=1700-01-01&to=2200-12-31&points=20000", 200),
        (f"{API}/trace?channel=s&from=2030-01-01", 200),
        (f"{API}/trace.csv?" + "channel=s&" * 9, 422),
        (f"{API}/trace?channel=" + "s" * 9000, 414),
        ("/api/sites/other/trace?channel=s", 404),
        ("/api/sites/..%2F..%2Fetc/signals", 404),
        ("/static/..%2Fapp.py", 404),
        ("/sites/mill-road/alerts/%00", 404),
        ("/docs", 404),
    ],
)
def test_requests_are_bounded(mill, dashboard, path, status):
    assert dashboard(mill.path).get(path).status_code == status


def test_the_description_and_the_metrics(mill, dashboard):
    client = dashboard(mill.path)
    described = client.get("/openapi.json").json()
    assert {"time", "min", "max"} <= {*described["components"]["schemas"]["Trace"]["required"]}
    assert "/api/sites/{slug}/trace" in described["paths"]
    families = text_string_to_metric_families(client.get("/metrics").text)
    values = {(s.name, *s.labels.values()): s.value for each in families for s in each.samples}
    assert values["strainwatch_damage", "weld", "mill-road"] == mill.weld()["damage"]
    assert values["strainwatch_open_alerts", "warning", "mill-road"] == 1
    assert client.get(API).json()["details"]["weld"]["damage"] == mill.weld()["damage"]


def test_hosts_and_the_password(mill, dashboard):
    def status(client, host, **options):
        return client.get("/api/sites", headers={"Host": host}, **options).status_code

    plain = dashboard(mill.path)
    assert [status(plain, each) for each in ("localhost:1", "[::1]:80", "127.0.0.1")] == [200] * 3
    foreign = "evil.example", "localhost.evil.example", "localhost@evil.example", "192.0.2.1", ""
    assert {status(plain, each) for each in (*foreign, "shm.example.org")} == {400}
    guarded, login = dashboard(mill.path, bound="0.0.0.0", password="hü:sh"), ("anna", "hü:sh")
    for path in ("/", "/metrics", "/openapi.json", "/static/live.js", f"{API}/trace?channel=s"):
        assert guarded.get(path).status_code == 401
    assert status(guarded, "localhost", auth=("anna", "hush")) == 401
    hosts = "shm.example.org", "192.0.2.1:8600", "evil.example"
    assert [status(guarded, each, auth=login) for each in hosts] == [200, 200, 400]


def test_acknowledging_from_a_message_s_link(tmp_path, dashboard):
    with webhook() as hook:
        header = 'dashboard = "https://shm.example.org/"'
        site = bridge(tmp_path, "Pont d'Été", rule=f'notify = "{hook.url}"', site=header)
    [link] = re.findall(r"https://shm\.example\.org(\S+)", hook.messages[0]["message"])
    client = dashboard(site.path)
    assert "A stress range of 197 MPa" in client.get(link).text

    route, note = f"/api{link}/acknowledge", {"note": "Seen <b>"}
    for headers in (
        {"Origin": "https://evil.example"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "same-site"},
    ):
        assert client.post(route, json=note, headers=headers).status_code == 403
    assert client.post(route, json={"note": "x" * 20_000}).status_code == 413
    assert client.get(route).status_code == 405
    assert client.post(route.replace("/alerts/", "/alerts/0"), json=note).status_code == 404
    assert client.get("/api/sites").json()[0]["open_alerts"] == 1
    assert client.post(route, json=note, headers={"Origin": str(client.base_url)}).is_success
    assert [(a["acknowledged"], a["note"]) for a in site.status()["alerts"]] == [(True, "Seen <b>")]
    assert client.get("/api/sites").json()[0]["state"] == "ok"


def test_it_reads_beside_a_run_that_writes(mill, dashboard):
    client, store = dashboard(mill.path), mill.folder / "store"
    with FileLock(store / "writer.lock"), sqlite3.connect(store / "catalog.sqlite") as writer:
        writer.execute("BEGIN IMMEDIATE")
        for path in ("/", "/metrics", "/sites/mill-road/alerts", f"{API}/trace?channel=s"):
            assert client.get(path).status_code == 200
        assert client.get("/api/sites").json()[0]["state"] == "warning"


def test_sites_that_are_broken_hang_or_are_new_leave_the_others_alone(
    tmp_path, dashboard, monkeypatch
):
    bridge(tmp_path / "a")
    Site(tmp_path / "b", curve="EN1993:17")
    client, released, read = dashboard(tmp_path), threading.Event(), sites.read_status
    assert client.get("/sites/test").status_code == 503 and "EN1993:17" in client.get("/").text
    Site(tmp_path / "c")
    (Site(tmp_path / "d").folder / "store").mkdir()
    (tmp_path / "d" / "store" / "catalog.sqlite").write_bytes(b"no database" * 99)

    def hanging(plan):
        assert plan.site.folder.name != "c" or released.wait(60)
        return read(plan)

    monkeypatch.setattr(sites, "read_status", hanging)
    monkeypatch.setattr(sites, "PATIENCE_S", 2)
    listed = {each["slug"]: each for each in client.get("/api/sites").json()}
    assert 'strainwatch_up{site="test-2"} 0' in client.get("/metrics").text
    released.set()
    assert list(listed) == ["test", "test-2", "test-3", "mill-road"]
    assert "has not answered" in listed["test-2"]["reasons"][0]
    assert listed["mill-road"]["open_alerts"] == 1


def test_the_command(mill, cli, monkeypatch):
    monkeypatch.delenv(PASSWORD_VARIABLE, raising=False)
    refused = cli("dashboard", mill.path, "--host", "0.0.0.0")
    assert refused.status == 2 and PASSWORD_VARIABLE in refused.err
    command = [sys.executable, "-m", "strainwatch", "dashboard", mill.path, "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as it:
        try:
            url = it.stdout.readline().split()[-1]
            assert (
                url.startswith("http://127.0.0.1:")
                and "Mill Road" in httpx.get(url, timeout=120).text
            )
            assert "in use" in cli("dashboard", mill.path, "--port", url.rpartition(":")[2]).err
        finally:
            it.terminate()
        assert it.stderr.read() == "" and (it.wait() == 0 or os.name == "nt")


def view_of(client, alert):
    page = client.get(f"/sites/test/alerts/{alert['id']}").text
    return json.loads(html.unescape(re.search(r'data-start="([^"]*)"', page)[1]))


def test_a_new_sensor_s_alert_opens_on_its_few_hours(tmp_path, dashboard):
    site = Site(tmp_path, more='[alerts.cold]\non = "level"\nchannel = "s"\nbelow = -5')
    site.add("a.csv", range(0, 21_600, 600), [-9.0 if at == 20 else at % 3 for at in range(36)])
    site.run()
    view = view_of(dashboard(site.path), site.status()["alerts"][0])
    assert (view["chosen"], view["from"][:13], view["to"][:13]) == (
        ["s"],
        "2024-04-30T21",
        "2024-05-01T09",
    )


def test_an_overload_opens_on_the_peak_that_it_quotes(tmp_path, dashboard):
    site = Site(
        tmp_path, channel="quality.checks = []", more='[alerts.r]\non = "stress-range"\nabove = 100'
    )
    s = np.round(5 * np.sin(np.arange(20_000) / 9), 2)
    s[2000], s[15_000], s[16_000] = 200, 120, -6
    site.add("a.csv", range(20_000), s)
    site.run()
    [alert], client = site.status()["alerts"], dashboard(site.path)
    view = view_of(client, alert)
    asked = {"channel": view["chosen"][0], "from": view["from"], "to": view["to"]}
    trace = client.get("/api/sites/test/trace", params=asked).json()
    assert alert["value"] > 200 and max(trace["max"]) == 200 and sum(trace["samples"]) < 500
