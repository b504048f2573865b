"""Which rows are which: an input's identity, zipped records, and what withdrawing touches."""

import os
import re
import shutil
import time

import numpy as np
import pytest

from strainwatch.schemas.times import DAY_NS
from tests.sites import Site, as_text, peer_cycles, stamps

DAY_S = 86_400
WAVE = np.round(60 * np.sin(np.arange(1100) / 7), 2)
NOISE = np.round(np.random.default_rng(5).normal(0, 40, 1100), 1)


def listed(cli, site, *options):
    return cli("inputs", site.path, "--json", *options).json()


def held(site):
    return [(each["path"], each["rows"]) for each in site.status()["files"]["held"]]


def set_zone(site, zone):
    site.path.write_text(re.sub('timezone = ".*"', f'timezone = "{zone}"', site.path.read_text()))


@pytest.mark.parametrize("minutes", [5, 1440])
def test_the_same_rows_with_the_clock_off_are_held(tmp_path, cli, minutes):
    site = Site(tmp_path, source=f"segment_minutes = {minutes}")
    site.add("a.csv", range(1000), WAVE[:1000])
    site.run()
    site.add("b.csv", np.arange(1000) + 10.5, WAVE[:1000])
    site.run()
    assert (site.cycles(), held(site)) == (peer_cycles(WAVE[:1000]), [("incoming/b.csv", 1000)])
    assert [each["state"] for each in listed(cli, site)] == ["stored", "held"]
    assert (
        "other stamps"
        in cli(
            "count",
            *site.incoming.iterdir(),
            "--column",
            "s",
            "--unit",
            "MPa",
            "--timezone",
            "UTC",
            "--curve",
            "EN1993:71",
        ).err
    )
    assert cli("compact", site.path).status == cli("verify", site.path).status == 0
    cli("replace", site.path, "incoming/b.csv")
    assert held(site) == [("incoming/a.csv", 1000)]
    cli("withdraw", site.path, "incoming/b.csv")
    assert (site.tables.samples().collect()["time_utc"].to_numpy() == stamps(range(1000))).all()
    assert held(site) == []


@pytest.mark.parametrize("order", ["together", "apart"])
def test_zipped_rows_are_found_though_they_share_no_segment(site, order):
    site.add("a.csv", np.arange(8) * 4 * DAY_S, NOISE[:8])
    if order == "apart":
        site.run()
    site.add("b.csv", np.arange(8) * 4 * DAY_S + 2 * DAY_S, NOISE[8:16])
    site.run()
    assert (site.values(), held(site)) == (NOISE[:8].tolist(), [("incoming/b.csv", 8)])


def test_a_short_overlap_holds_only_the_common_time(site):
    site.add("a.csv", range(100), NOISE[:100])
    site.add("b.csv", np.arange(100) + 96.5, NOISE[100:200])
    site.run()
    assert site.values() == [*NOISE[:100], *NOISE[103:200]]
    assert held(site) == [("incoming/b.csv", 3)]


def test_two_loggers_and_a_burst_are_no_conflict_until_a_channel_reads_what_they_share(site):
    site.add("a.csv", np.arange(100) * 60, NOISE[:100], battery=[12.0] * 100)
    site.add("b.csv", np.arange(100) * 60 + 7, t=NOISE[100:200], battery=[13.0] * 100)
    site.add("burst.csv", 610.25 + np.arange(200) / 2, WAVE[:200])
    site.run()
    assert (held(site), site.weld()["samples"]) == ([], 300)
    site.edit(more='[channels.battery]\nsource = "logger"\nunit = "V"')
    site.run()
    assert held(site) == [("incoming/b.csv", 100)]


@pytest.fixture
def rotated(site):
    """current.csv is read at 900 rows, grows to 1,000, and becomes day1.csv."""
    site.add("current.csv", range(900), NOISE[:900])
    site.run()
    site.add("current.csv", range(1000), NOISE[:1000]).rename(site.incoming / "day1.csv")
    site.add("current.csv", DAY_S + np.arange(100), NOISE[1000:])
    assert site.run().rows == 200
    return site


@pytest.mark.parametrize(
    "named",
    [["incoming/day1.csv"], ["1"], ["--from", "2024-05-01", "--to", "2024-05-02"]],
    ids=["name", "id", "period"],
)
def test_a_rotated_log_is_one_input(rotated, cli, named):
    first, _ = listed(cli, rotated)
    assert [first[key] for key in ("id", "path", "rows", "state", "start", "end")] == [
        *(1, "incoming/day1.csv", 1000, "stored"),
        *("2024-05-01T00:00:00Z", "2024-05-01T00:16:39Z"),
    ]
    assert "Withdrew 1,000 rows" in cli("withdraw", rotated.path, *named).err
    assert rotated.values() == NOISE[1000:].tolist()
    assert "withdrawn" in cli("inputs", rotated.path).out
    assert cli("replace", rotated.path, *named).status == 0
    assert rotated.values() == NOISE.tolist()


def test_a_rotated_log_counts_once_after_the_zone_is_corrected(rotated, cli):
    ids = [each["id"] for each in listed(cli, rotated)]
    set_zone(rotated, "+02:00")
    rotated.run()
    assert (rotated.values(), rotated.status()["problems"]) == (NOISE.tolist(), [])
    assert [each["id"] for each in listed(cli, rotated)] == ids


def test_a_period_takes_no_input_that_reaches_beyond_it(rotated, cli):
    done = cli("withdraw", rotated.path, "--to", "2024-05-01T00:10:00Z")
    assert done.status == 2 and "day1.csv" in done.err
    assert cli("withdraw", rotated.path).status == cli("withdraw", rotated.path, 77).status == 2
    assert rotated.values() == NOISE.tolist()
    assert len(listed(cli, rotated, "--from", "2024-05-02")) == 1


def test_two_files_that_both_go_on_from_one_input_double_nothing(site):
    site.add("log.csv", range(50), NOISE[:50])
    site.run()
    (site.incoming / "log.csv").unlink()
    site.add("a.csv", range(60), NOISE[:60])
    site.add("b.csv", range(70), NOISE[:70])
    site.run()
    assert (site.values(), held(site)) == (NOISE[:70].tolist(), [])
    assert str(site.run()) == "Nothing new."


def test_a_longer_copy_is_an_input_of_its_own(site, cli):
    site.add("a.csv", range(50), NOISE[:50])
    site.run()
    site.add("b.csv", range(70), NOISE[:70])
    cli("withdraw", site.path, "incoming/b.csv")
    assert site.values() == NOISE[:50].tolist()


@pytest.mark.parametrize("start_s", [DAY_S, 99])
def test_replace_leaves_another_day_of_the_same_name(site, cli, start_s):
    site.add("table.csv", range(100), NOISE[:100])
    site.run()
    site.add("table.csv", start_s + np.arange(100), NOISE[100:200])
    assert "Nothing was withdrawn" in cli("replace", site.path, "incoming/table.csv").err
    assert site.values() == [*NOISE[: min(start_s, 100)], *NOISE[100:200]]


def test_replace_reads_a_file_that_looks_unchanged_and_can_be_undone(site, cli):
    path = site.add("a.csv", range(4), [10.0, 50, 20, 60])
    site.run()
    before = path.stat()
    site.add("a.csv", range(4), [10.0, 90, 20, 60])
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert path.stat().st_size == before.st_size
    assert "withdraw SITE --undo 1" in cli("replace", site.path, path).err
    assert site.values() == [10, 90, 20, 60]
    cli("replace", site.path, 1)
    assert (site.values(), held(site)) == ([10, 50, 20, 60], [])


def test_replace_wins_conflicts_and_an_undone_withdrawal_does_not(site, cli):
    site.add("a.csv", range(6), NOISE[:6])
    site.add("b.csv", range(4, 10), NOISE[10:16])
    cli("withdraw", site.path, "incoming/b.csv")
    cli("withdraw", site.path, "incoming/b.csv", "--undo")
    assert site.values() == [*NOISE[:6], *NOISE[12:16]]
    cli("replace", site.path, "incoming/b.csv")
    assert (site.values(), held(site)) == ([*NOISE[:4], *NOISE[10:16]], [("incoming/a.csv", 2)])


def test_a_withdrawn_file_stays_so_when_its_folder_is_renamed_and_it_grows(site, cli):
    site.add("a.csv", range(50), NOISE[:50])
    site.add("b.csv", range(50, 60), NOISE[50:60])
    cli("withdraw", site.path, "incoming/b.csv")
    site.add("b.csv", range(50, 70), NOISE[50:70])
    site.incoming.rename(site.folder / "data")
    site.path.write_text(site.path.read_text().replace("incoming/", "data/"))
    site.run()
    assert site.values() == NOISE[:50].tolist()
    assert site.status()["files"]["withdrawn"] == ["data/b.csv"]


ALERTS = """
[alerts.large]
on = "stress-range"
above = 150
[alerts.high]
on = "level"
channel = "s"
above = 80
[dams.main]
type = "arch"
tensile_strength_mpa = 30.0
[dams.main.points.crown]
channel = "s"
static_stress_mpa = 0
"""


@pytest.mark.parametrize("edit", ["zone", "clock"])
def test_a_corrected_zone_or_clock_is_a_revision(tmp_path, cli, edit):
    site = Site(tmp_path, more=ALERTS)
    site.add("a.csv", range(200), NOISE[:200])
    site.add("b.csv", 5000 + np.arange(200), NOISE[200:400])
    site.run()
    before = site.status()["alerts"]
    assert {"large", "high", "dam-exceedance"} <= {each["rule"] for each in before}
    for each in before:
        cli("alerts", site.path, "--ack", each["id"])
    if edit == "zone":
        set_zone(site, "+02:00")
    else:
        site.edit(source="clock_corrections = [{ add_s = -7200 }]")
    status = site.status()
    assert not status["details"]["weld"]["is_current"] and not status["dams"]["main"]["is_current"]
    assert "site file has changed" in status["problems"][0]
    site.run()
    assert site.weld()["is_current"]
    assert set(site.tables.history().collect()["reason"]) == {"settings changed"}
    after = {each["id"]: each for each in site.status()["alerts"]}
    assert after.keys() == {each["id"] for each in before}
    for each in before:
        now = after[each["id"]]
        assert (now["acknowledged"], now["resolved"]) == (True, each["resolved"])
        assert np.datetime64(each["time"][:-1]) - np.datetime64(now["time"][:-1]) == np.timedelta64(
            2, "h"
        )


@pytest.mark.parametrize("between", ["no run", "a run", "a run on other segments"])
def test_a_renamed_source_is_reported_until_was_carries_it_over(tmp_path, cli, between):
    site = Site(tmp_path, more='[alerts.used]\non = "damage"\nabove = 2e-4')
    for day in range(4):
        site.add(f"{day}.csv", day * DAY_S + np.arange(250) * 60, NOISE[day * 250 :][:250])
    site.run()
    [alert] = site.status()["alerts"]
    for day in range(3):
        (site.incoming / f"{day}.csv").unlink()
    text = site.path.read_text().replace("logger", "deck")
    site.path.write_text(
        text.replace("timezone", "segment_minutes = 120\ntimezone") if "other" in between else text
    )
    assert "'logger'" in site.status()["problems"][0]
    if between != "no run":
        assert "was = 'logger'" in cli("run", site.path, "--direct").err
        assert site.weld()["damage"] < 2e-4
        assert {(each["on"], each["resolved"]) for each in site.status()["alerts"]} == {
            ("damage", False),
            ("lost-history", False),
        }
    site.path.write_text(text.replace("timezone", 'was = "logger"\ntimezone'))
    assert site.run().exit_status == 0
    assert (site.cycles(), site.status()["problems"]) == (peer_cycles(NOISE[:1000]), [])
    assert [each["id"] for each in site.status()["alerts"] if not each["resolved"]] == [alert["id"]]
    assert [each["id"] for each in listed(cli, site)] == [1, 2, 3, 4]
    assert cli("verify", site.path).status == 0


def test_a_source_that_is_to_go_is_withdrawn_and_then_its_alerts_resolve(tmp_path, cli):
    site = Site(tmp_path, more='[alerts.used]\non = "damage"\nabove = 1e-5')
    site.add("a.csv", range(500), NOISE[:500])
    site.run()
    site.add("a.csv", range(4), [0.0, 1, 0, 1])
    site.path.write_text(site.path.read_text().replace("logger", "deck"))
    assert site.run().exit_status == 1
    assert cli("withdraw", site.path, "--source", "logger").status == 0
    assert site.status()["problems"] == []
    assert [each["resolved"] for each in site.status()["alerts"]] == [True, True]


def test_was_cannot_name_a_present_source(tmp_path, cli):
    assert "sources.logger.was" in cli("status", Site(tmp_path, source='was = "logger"').path).err


@pytest.mark.parametrize(
    "mend",
    ['column = ["s", "S_1"]', 'exclude = [{ start = 2024-05-01T00:00:50Z, reason = "gone" }]'],
)
def test_a_column_that_stops_is_reported_and_a_channel_can_name_several(site, cli, mend):
    site.add("a.csv", range(50), NOISE[:50])
    site.add("b.csv", range(50, 100), S_1=NOISE[50:100])
    assert site.run().exit_status == 1
    status = site.status()
    assert "incoming/b.csv has no column 's'" in status["problems"][0]
    assert [each["on"] for each in status["alerts"]] == ["lost-history"]
    cli("compact", site.path)
    site.add("c.csv", range(45, 50), S_1=NOISE[45:50])
    site.edit(channel=mend)
    assert site.run().exit_status == 0
    assert site.cycles() == peer_cycles(NOISE[: 100 if "column" in mend else 50])
    assert site.status()["alerts"][0]["resolved"]


def test_a_second_logger_that_is_ahead_is_no_stopped_column(site):
    site.add("a.csv", range(50), NOISE[:50])
    site.add("b.csv", range(50), t=NOISE[:50])
    site.add("c.csv", range(50, 100), t=NOISE[:50])
    assert (site.run().exit_status, site.status()["problems"]) == (0, [])


@pytest.mark.parametrize("is_archived", [False, True])
def test_rows_held_by_a_slow_clock_are_released(site, monkeypatch, is_archived):
    path = site.add("a.csv", np.arange(120) * 3600, NOISE[:120])
    with monkeypatch.context() as patch:
        patch.setattr(
            time,
            "time_ns",
            lambda: int(stamps([0])[0].astype(int)) - (0 if is_archived else 90) * DAY_NS,
        )
        site.run()
    assert "in the future" in site.status()["files"]["held"][0]["reason"]
    if is_archived:
        path.unlink()
    site.run()
    assert (site.cycles(), held(site), site.status()["problems"]) == (
        peer_cycles(NOISE[:120]),
        [],
        [],
    )


TWO_SOURCES = """
[sources.second]
path = "second/*"
timezone = "UTC"
[channels.t]
source = "second"
unit = "MPa"
[details.other]
channel = "{channel}"
curve = "EN1993:71"
gate_mpa = 0
"""


@pytest.fixture
def blocked(tmp_path):
    """Two sources, of which the first has a damaged file in a segment that must be merged."""
    site = Site(tmp_path, more=TWO_SOURCES.format(channel="t"))
    (site.folder / "second").mkdir()
    site.add("a.csv", range(60), NOISE[:60])
    (site.folder / "second" / "a.csv").write_text(as_text(range(90), t=NOISE[100:190]))
    site.run()
    next((site.folder / "store").glob("samples/source-logger/*/*")).write_bytes(b"rot")
    site.add("b.csv", range(50, 70), NOISE[50:70])
    return site


def test_one_blocked_source_does_not_block_the_others(blocked):
    (blocked.folder / "second" / "b.csv").write_text(as_text(range(90, 120), t=NOISE[190:220]))
    assert blocked.run().exit_status == 1
    assert blocked.cycles("other") == peer_cycles(NOISE[100:220])
    assert blocked.cycles("weld") == peer_cycles(NOISE[:60])


def test_a_detail_that_moves_off_a_damaged_source_has_one_figure(blocked, cli):
    blocked.path.write_text(blocked.path.read_text().replace('channel = "s"', 'channel = "t"'))
    for command, values in ((["run", "--direct"], NOISE[:60]), (["repair"], NOISE[100:190])):
        cli(command[0], blocked.path, *command[1:])
        assert blocked.cycles() == peer_cycles(values)
        ledger = cli("ledger", blocked.path, "--detail", "weld", "--json").json()
        assert (
            blocked.weld()["cycles"]
            == sum(blocked.cycles().values())
            == ledger["details"]["weld"]["cycles"]
        )


def test_renaming_a_held_file_raises_no_second_alert(site):
    site.add("a.csv", range(6), NOISE[:6])
    site.add("b.csv", range(6), NOISE[6:12])
    site.run()
    shutil.move(site.incoming / "b.csv", site.incoming / "c.csv")
    site.run()
    assert [each["resolved"] for each in site.status()["alerts"]] == [False]
    assert held(site) == [("incoming/c.csv", 6)]
