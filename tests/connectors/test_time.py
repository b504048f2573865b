import tomllib
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
import pytest

from strainwatch.connectors.readers.text import lines
from strainwatch.connectors.readers.time.stamps import parse_stamps
from strainwatch.schemas.errors import InputError
from strainwatch.schemas.reading import ReadSettings
from strainwatch.schemas.times import to_ns
from tests.connectors.read import ns, read

BERLIN = "Europe/Berlin"
START = datetime(2024, 5, 13, 10, tzinfo=UTC)


def table(stamps, header="time"):
    return f"{header};a\n" + "".join(f"{stamp};{index}\n" for index, stamp in enumerate(stamps))


def after(*seconds):
    return [START + timedelta(seconds=each) for each in seconds]


@pytest.fixture(params=[1 << 20, 150], ids=["whole", "in blocks"])
def any_blocks(request, monkeypatch):
    monkeypatch.setattr(lines, "BLOCK_BYTES", request.param)


@pytest.mark.parametrize(
    "stamp",
    [
        "2024-05-13T15:04:05.25",
        "2024-05-13T15:04:05.250Z",
        "2024-05-13 17:04:05.25+02:00",
        "2024-05-13T11:34:05.25-0330",
        "2024-05-13 15:04:05,25 UTC",
        "2024/5/13 15:04:05.25",
        "13.05.2024 15:04:05,250",
        "13.05.24 15:04:05.25",
        "13/05/2024 15:04:05:250",
        "5/13/2024 3:04:05.25 PM",
        "13-May-2024 15:04:05.25",
        "May 13, 2024 15:04:05.25",
        "20240513T150405.25",
        "20240513150405.25",
        "2024-05-13_15-04-05.25",
        "1715612645.25",
        "1715612645250",
        "1715612645250000000",
        "45425.6278385417",
    ],
)
def test_spellings_of_one_instant(tmp_path, stamp):
    assert read(tmp_path, table([stamp])).times == ns("2024-05-13T15:04:05.25")


@pytest.mark.parametrize(
    ("header", "cells", "settings"),
    [
        ("Date;Time", "13.05.2024;15:04:00", {}),
        ("Date;Time", "2024-05-13 00:00:00;15:04:00", {}),
        ("Date;Time", "45425;0.627777778", {}),
        ("time (UTC)", "2024-05-13 15:04:00", {"timezone": BERLIN}),
        ("Uhrzeit;Datum", "15:04;13.05.2024", {}),
        ("Year;Month;Day;Hour;Minute", "2024;5;13;15;4", {}),
        ("when", "134 2024 1504", {"time_format": "%j %Y %H%M", "time_column": "when"}),
        ("time (ms)", "240000", {"start_time": "2024-05-13T17:00:00+02:00"}),
        ("t", "4", {"time_unit": "min", "time_in_name": "%Y%m%d-%H%M"}),
        ("Start time:;2024-05-13 15:00:00\ntime", "240", {}),
        ("# Date: 13.05.2024\n# Time: 15:00:00\ntime", "240", {}),
        ("time", "15:04:00", {"time_in_name": "%Y%m%d"}),
        ("b", "1", {"start_time": "2024-05-13T15:04:00", "sample_rate_hz": 3}),
    ],
)
def test_where_the_time_can_stand(tmp_path, header, cells, settings):
    found = read(tmp_path, table([cells], header), "p7_20240513-1500.csv", **settings)
    assert (found.times, found["a"]) == (ns("2024-05-13T15:04"), [0])


def test_whole_and_fractional_seconds_mix(tmp_path):
    stamps = ["2024-05-01 10:00:00.75", "2024-05-01 10:00:01", "2024-05-01 10:00:01.250000001"]
    assert read(tmp_path, table(stamps)).times == ns(*stamps)


def test_a_spreadsheet_writes_midnight_as_a_bare_date(tmp_path):
    stamps = ["2024-05-01", "2024-05-01 12:00", "2024-05-02"]
    assert read(tmp_path, table(stamps)).times == ns(*stamps)


def test_times_of_day_go_through_midnight(tmp_path):
    found = read(tmp_path, table(["23:59:59", "00:00:00"]), start_time="2024-05-13")
    assert found.times == ns("2024-05-13T23:59:59", "2024-05-14")


def test_day_and_month_are_never_guessed(tmp_path, any_blocks):
    stamps = [f"{day:02}/05/2024 10:00:00" for day in range(1, 14)]
    with pytest.raises(InputError, match=r'line 2.*date_order to "DMY" \(1 May 2024\) or "MDY"'):
        read(tmp_path, table(stamps[:-1]))
    may = ns(*(f"2024-05-{day:02}T10:00" for day in range(1, 14)))
    assert read(tmp_path, table(stamps)).times == may
    assert read(tmp_path, table(stamps[:-1]), date_order="DMY").times == may[:-1]
    assert read(tmp_path, table(stamps[:-1]), "2024-05-01.csv").times == may[:-1]


@pytest.mark.parametrize(
    ("stamps", "settings", "message"),
    [
        (["2024-05-13 10:00:00"], {"timezone": None}, "Set timezone"),
        (["2024-05-13 10:00:00Z", "2024-05-13 10:00:01"], {}, "line 3"),
        (["2024-05-13 10:00:00", "2024-02-30 10:00:01"], {}, "line 3"),
        (["0", "0.5"], {}, "start_time"),
        (["36000.00", "36000.01"], {}, "start_time"),
        (["week 5"], {}, "time_format"),
        (["0"], {"time_column": "tine"}, "Did you mean 'time'"),
    ],
)
def test_missing_knowledge_is_asked_for(tmp_path, stamps, settings, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, table(stamps), **settings)


def autumn(first_min, last_min, step_min):
    """Wall-clock stamps, by minutes from the moment that summer time ends."""
    change = datetime(2024, 10, 27, 1, tzinfo=UTC)
    true = [change + timedelta(minutes=m) for m in range(first_min, last_min + 1, step_min)]
    return table(f"{t.astimezone(ZoneInfo(BERLIN)):%F %T}" for t in true), list(map(to_ns, true))


@pytest.mark.parametrize(
    "span",
    [(-90, 90, 1), (-90, 90, 30), (-180, 120, 60), (-5, 5, 1), (-65, -55, 1), (55, 65, 1)],
)
def test_row_order_settles_the_autumn_hour(tmp_path, any_blocks, span):
    text, true = autumn(*span)
    found = read(tmp_path, text, timezone=BERLIN)
    assert (found.times, found["a"]) == (true, list(range(len(true))))


def test_newest_first_through_the_autumn_hour(tmp_path, any_blocks):
    text, true = autumn(-90, 90, 5)
    head, *rows = text.splitlines(keepends=True)
    assert read(tmp_path, head + "".join(rows[::-1]), timezone=BERLIN).times == true


def test_a_file_wholly_inside_that_hour_is_held_until_it_is_named(tmp_path):
    text, true = autumn(10, 19, 1)
    found = read(tmp_path, text, timezone=BERLIN)
    assert found.times == []
    assert 'second_pass = ["log.csv"]' in found.held[0].held
    assert read(tmp_path, text, timezone=BERLIN, second_pass="log.csv").times == true
    assert read(tmp_path, text, timezone=BERLIN, first_pass="*").times == autumn(-50, -41, 1)[1]


def test_the_skipped_spring_hour_is_held(tmp_path):
    stamps = [f"2024-03-31 0{hour}:30:00" for hour in (1, 2, 3)]
    found = read(tmp_path, table(stamps), timezone=BERLIN)
    assert found.times == ns("2024-03-31T00:30", "2024-03-31T01:30")
    assert "line 3: 2024-03-31 02:30:00 does not exist" in found.held[0].held


def test_years_of_readings_follow_the_zone(tmp_path):
    true = [START - timedelta(hours=25 * day) for day in range(800, 0, -1)]
    true = [time for time in true if time.astimezone(ZoneInfo(BERLIN)).hour != 2]
    text = table(f"{time.astimezone(ZoneInfo(BERLIN)):%F %T}" for time in true)
    assert read(tmp_path, text, timezone=BERLIN).times == list(map(to_ns, true))


def test_elapsed_seconds_do_not_change_with_the_clocks(tmp_path):
    found = read(tmp_path, table([0, 7200]), start_time="2024-10-27T01:30:00", timezone=BERLIN)
    assert found.times == ns("2024-10-26T23:30", "2024-10-27T01:30")


YEAR_S = 365 * 86400


@pytest.mark.parametrize(
    ("seconds", "held"),
    [
        ([0, 0, 0, 1, 1, 2], []),
        ([0, 1, 2, 3, 4, 5, 2, 3, 4, 5, 6, 7], [6, 7, 8, 9]),
        ([0, 1, 2, 3, -3600, -3599, -3598], [4, 5, 6]),
        ([0, 1, 2, 86400, 4, 5, 6], [3]),
        ([0, 1, 2, 86400, 86401, 5, 6, 7], [3, 4]),
        ([86400, 1, 2, 3, 4], [0]),
        ([0, 1, 1, -YEAR_S, 1, 2, -YEAR_S, 3, 4, 5, 6], [3, 6]),
        ([0, 1, 2, 150 * YEAR_S, 4, 5], [3]),
        ([0, 1, 2, 3, 585 * YEAR_S], [4]),
        ([-24 * YEAR_S, 1 - 24 * YEAR_S, 2, 3], [0, 1]),
        ([0, 1, 2, 86400, 86401, 86402], []),
    ],
)
def test_only_the_rows_with_wrong_stamps_are_held(tmp_path, any_blocks, seconds, held):
    found = read(tmp_path, table(after(*seconds)))
    assert sorted(value for rows in found.held for value in rows.columns["a"]) == held
    assert found["a"] == [index for index in range(len(seconds)) if index not in held]
    if held:
        assert found.held[0].held.startswith(f"line {held[0] + 2}: ")


def test_the_correction_that_a_held_jump_names_mends_it(tmp_path, any_blocks):
    text = table(after(*range(10), *range(4, 20)))
    reason = read(tmp_path, text).held[0].held
    mend = tomllib.loads(reason[reason.index("clock_corrections") : reason.index("]") + 1])
    assert read(tmp_path, text, **mend).times == list(map(to_ns, after(*range(26))))


@pytest.mark.parametrize(
    ("logged", "correction", "true"),
    [
        # Fast until it was set back.
        ([3, 4, 5, 6, 4, 5, 6, 7], {"last": 6, "add_s": -3}, range(8)),
        # An hour slow for three rows.
        (
            [0, 1, 2, -3597, -3596, -3595, 6],
            {"first": -3597, "last": -3595, "add_s": 3600},
            range(7),
        ),
        # The whole file.
        ([0, 1, 2], {"first": 0, "last": 2, "add_s": 3600}, range(3600, 3603)),
        ([0, 1, 2], {"add_s": 0.5}, [0.5, 1.5, 2.5]),
        # The file ends before the jump.
        ([0, 1, 2, 3], {"first": 2, "add_s": 3600}, range(4)),
        ([0, 1, 99 * YEAR_S + 2], {"first": 99 * YEAR_S, "add_s": -99 * YEAR_S}, range(3)),
    ],
)
def test_clock_corrections(tmp_path, any_blocks, logged, correction, true):
    dated = {key: after(value)[0] for key, value in correction.items() if key != "add_s"}
    found = read(tmp_path, table(after(*logged)), clock_corrections=[correction | dated])
    assert found.times == list(map(to_ns, after(*true)))


def test_a_correction_affects_only_the_files_near_it():
    plain = ReadSettings(timezone=BERLIN)
    correction = {"first": "2024-05-13", "last": "2024-05-14", "add_s": 3600}
    mended = ReadSettings(timezone=BERLIN, clock_corrections=[correction], second_pass="x")
    for span, differs in [
        (("2024-05-01", "2024-05-02"), False),
        (("2024-05-13T05", "2024-05-13T06"), True),
        (("2024-05-14T00:30", "2024-05-14T00:40"), True),
        (("2024-10-27T00:10", "2024-10-27T00:20"), True),
    ]:
        assert (plain.affecting(*ns(*span)) != mended.affecting(*ns(*span))) == differs


@pytest.mark.parametrize("zone", ["", "Z", "+02:00"])
@pytest.mark.parametrize("unit", ["ms", "us", "ns"])
def test_a_fast_logger_s_stamps_are_exact(zone, unit):
    steps = np.random.default_rng(0).integers(0, 2 * 10**7, 3000).cumsum()
    times = (np.datetime64("2024-02-29T23:59:50", "ns") + steps).astype(f"datetime64[{unit}]")
    texts = pl.Series([f"{time}{zone}" for time in times])
    expected = times.astype("datetime64[ns]").view(np.int64) - (zone == "+02:00") * 7200 * 10**9
    assert parse_stamps(texts, "YMD", bool(zone)).to_list() == expected.tolist()
    for place in (5, 21):
        spoilt = texts.clone().scatter(7, texts[7][:place] + "x" + texts[7][place + 1 :])
        assert parse_stamps(spoilt, "YMD", bool(zone)).is_null().arg_true().to_list() == [7]
