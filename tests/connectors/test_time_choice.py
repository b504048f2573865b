"""Tables with several candidates for the time, or with a time that can be read in two ways."""

import re

import pytest

from strainwatch.schemas.errors import InputError
from tests.connectors.read import ns, read

pytestmark = pytest.mark.filterwarnings("error")
SECONDS = ns(*(f"2024-05-13T11:59:4{i}" for i in range(6)))
QUARTERS = [SECONDS[0] + i * 250_000_000 for i in range(6)]
STAMP = "2024-05-13 11:59:4{i}"


def table(header, pattern):
    fields = ({"i": i, "s": i // 4, "ms": i % 4 * 250, "f": i % 4 / 4} for i in range(6))
    lines = (pattern.format(v=(7 * each["i"]) % 5, **each) for each in fields)
    return "\n".join([header, *lines, ""])


@pytest.mark.parametrize(
    ("header", "pattern"),
    [
        ("_start,_stop,_time,a", f"2024-05-11 00:00:00,2024-05-14 00:00:00,{STAMP},{{v}}"),
        ("run_start,logged,a", f"2024-05-13 08:30:00,{STAMP},{{v}}"),
        ("Date,Time,a", f"2024-05-13 00:00:00,{STAMP},{{v}}"),
        ("Date,logged,a", f"2024-05-13,{STAMP},{{v}}"),
        ("TIMESTAMP,a_TMx,a", f"{STAMP},2024-05-13 11:59:3{{i}},{{v}}"),
        ("Datum;Uhrzeit;a", "13.05.2024 00:00:00;30.12.1899 11:59:4{i};{v},5"),
        ("Pvm;Hetki;a", "13.5.2024;11.59.4{i};{v},5"),
        ("Start time,2024-05-13 11:59:40\nNo,Time,a,b", f"{{i}},{STAMP},{{v}},1"),
        ("Created,13.05.2024,11:59\nRate,1\n\nNo,Time,a", f"{{i}},{STAMP},{{v}}"),
        ("Exported,2024-06-01 08:00\nState,Time,a", f"ok,{STAMP},{{v}}"),
        ("Start time: 2024-05-13 11:59:40\nTime,a", "0 days 00:00:0{i},{v}"),
    ],
)
def test_the_time_that_advances(tmp_path, header, pattern):
    found = read(tmp_path, table(header, pattern))
    assert (found.times, "a" in found.frame, found.reading.notes) == (SECONDS, True, [])


def test_the_date_that_advances(tmp_path):
    found = read(tmp_path, table("Installed,Read,a", "2019-03-01,2024-05-1{i},{v}"))
    assert found.times == ns(*(f"2024-05-1{i}" for i in range(6)))


def test_a_first_row_without_readings_is_kept(tmp_path):
    text = table("State,Time,a\noff,2024-05-13 11:59:39,", f"ok,{STAMP},{{v}}")
    assert read(tmp_path, text).times[1:] == SECONDS


@pytest.mark.parametrize(
    ("header", "pattern"),
    [
        ("unix_time,ms,a", "171560158{s},{ms},{v}"),
        ("Timestamp,Fraction,a", "2024-05-13 11:59:4{s},{f},{v}"),
    ],
)
@pytest.mark.parametrize("is_stated", [False, True])
def test_a_fraction_in_its_own_column(tmp_path, header, pattern, is_stated):
    settings = {"time_column": header.split(",")[:2]} if is_stated else {}
    assert read(tmp_path, table(header, pattern), **settings).times == QUARTERS


MINUTES = ns(*(f"2024-05-13T08:{i}0" for i in range(6)))
DOTTED = {"time_format": "%H.%M"}
BOTH = {"time_column": ["Time", "q"]}


@pytest.mark.parametrize(
    ("text", "given", "advice", "mend", "times"),
    [
        (table("Data,Ora,a", "13/05/2024,08.{i}0,{v}"), {}, '"%H.%M"', DOTTED, MINUTES),
        (table("Date,Time,a", "13/05/2024,8.{i},{v}"), {}, '"%H.%M"', DOTTED, MINUTES),
        (table("Dato;q;a", "13-05-2024;08.{i}0;{v},5"), {}, '"%H.%M"', DOTTED, MINUTES),
        (
            table("Data,Ora,a", "13/05/2024,8.{i},{v}"),
            {},
            'time_unit = "h"',
            {"time_column": ["Data", "Ora"], "time_unit": "h"},
            ns(*(f"2024-05-13T08:{6 * i:02}" for i in range(6))),
        ),
        (
            table("Data,Ora,a", "13/05/2024,8.{i},{v}"),
            {},
            "time_format",
            {"time_column": ["Data", "Ora"], "time_format": "%d/%m/%Y %H.%M"},
            MINUTES,
        ),
        (
            table("Date,Time,a", "2024-05-13 00:00:00,1900-01-01 11:59:4{i},{v}"),
            {},
            "time_column to the date and",
            {"time_column": ["Date", "Time"]},
            SECONDS,
        ),
        (
            table("Time,q,a", "171560158{s},{ms},{v}"),
            BOTH,
            '"%s %3f"',
            {"time_format": "%s %3f"},
            QUARTERS,
        ),
        (
            table("Time,q,a", "171560158{s},{ms},{v}"),
            BOTH | {"time_format": "%s %f"},
            "%3f for milliseconds",
            {"time_format": "%s %3f"},
            QUARTERS,
        ),
        (
            table("Time,q,a", "2024-05-13 11:59:4{s},{f},{v}"),
            BOTH,
            "%.f a fraction",
            {"time_format": "%Y-%m-%d %H:%M:%S %.f"},
            QUARTERS,
        ),
        *(
            (
                table("Date,Time,a", "2024/05/13,11:59:4{s}:{ms},{v}"),
                given,
                "%3f",
                {"time_format": "%Y/%m/%d %H:%M:%S:%3f"},
                QUARTERS,
            )
            for given in ({}, {"time_format": "%Y/%m/%d %H:%M:%S:%f"})
        ),
        (
            table("Start time: 2024-05-13 11:59:40\nTime,a", "00:0{i}.0,{v}"),
            {},
            '"%M:%S"',
            {"time_format": "%M:%S"},
            SECONDS,
        ),
        (
            table("timestamp,a", "1.71560E+12,{v}"),
            {},
            'time_column = "", start_time and sample_rate_hz',
            {"time_column": "", "start_time": "2024-05-13T11:59:40", "sample_rate_hz": 1},
            SECONDS,
        ),
    ],
    ids=range(13),
)
def test_the_advice_works(tmp_path, text, given, advice, mend, times):
    with pytest.raises(InputError, match=re.escape(advice)):
        read(tmp_path, text, **given)
    assert read(tmp_path, text, **given | mend).times == times


def test_unix_seconds_by_format_are_utc(tmp_path):
    text = table("Time,a", "171560158{i},{v}")
    assert read(tmp_path, text, time_format="%s", timezone="+02:00").times == SECONDS


def test_no_advice_to_leave_out_most_rows(tmp_path):
    text = table("Date,Time,a\n2024-05-13,10:00,1", ",11:0{i},{v}")
    with pytest.raises(InputError, match=r"6 of 7 rows\. Fill in the date [a-z ]+\.$"):
        read(tmp_path, text)


@pytest.mark.parametrize(
    ("header", "pattern", "note", "mend"),
    [
        (
            "received,measured,a",
            f"2024-05-13 12:04:4{{i}},{STAMP},{{v}}",
            "'measured' has stamps too",
            {"time_column": "measured"},
        ),
        ("Time,a", "2024-05-13 11:59:40,{v}", "all have one stamp", {"sample_rate_hz": 1}),
        ("Time,Zone,a", f"{STAMP},EST,{{v}}", "EST, which goes", {"timezone": "America/New_York"}),
        ("UTC offset (min),120\nTime,a", f"{STAMP},{{v}}", "may state a zone", None),
        ("lat,timezone\n52.5,Europe/Berlin\n\nTime,a,b", f"{STAMP},{{v}},1", "may state a", None),
        ("Date (TU),a", f"{STAMP},{{v}}", "may state a zone", None),
    ],
)
def test_what_is_passed_over_is_noted(tmp_path, header, pattern, note, mend):
    [found] = read(tmp_path, table(header, pattern)).reading.notes
    assert note in found
    assert not mend or not read(tmp_path, table(header, pattern), **mend).reading.notes
