"""Time put together from its parts, the header's zone, and the check after every reader."""

import numpy as np
import polars as pl
import pytest

from strainwatch.connectors.inputs import read_input
from strainwatch.connectors.reading import CannotResume
from strainwatch.connectors.suspects import suspect_reading
from strainwatch.schemas.errors import InputError
from strainwatch.schemas.reading import ReadSettings
from tests.connectors.read import gather, ns, read
from tests.connectors.test_advice import SIX, rows

ELEVEN = "2024-05-13 11:0{i}:00,{v}"


@pytest.mark.parametrize(
    ("header", "row", "last"),
    [
        ("Date,Time,ms,a", "2024-05-13,11:00:00,{i}00,{v}", "10:00:00.5"),
        ("Date,Hour,a", "2024-05-13,1{i},{v}", "14:00"),
        ("Y,M,D,H,M,S,a", "2024,5,13,11,0,{i},{v}", "10:00:05"),
        ("hh,mm,YYYY,MM,DD,a", "11,{i},2024,05,13,{v}", "10:05"),
        ("yr,mo,dy,hr,mn,a", "24,5,13,11,{i},{v}", "10:05"),
        ("Year,Day,Hour_Minute,Seconds,a", "2024,134,100,{i},{v}", "00:00:05"),
        ("Year,DOY,a", "2024,134.{i},{v}", "11:00"),
        ("Date,Time,a", "20240513,0{i}0000,{v}", "04:00"),
        ("Datum;Zeit;a", "13.05.24;11.0{i}.00;{v}", "10:05"),
        ("Date;Heure;a", "13 mai 2024;11h0{i};{v}", "10:05"),
        ("Date (mm/dd/yy),a", "05/13/24 11:0{i},{v}", "10:05"),
        ("Date,Time,Period,a", "2024-05-13,3:0{i},p.m.,{v}", "14:05"),
        ("Date Time a", "2024-05-13 11:0{i}:00 +0200 {v}", "09:05"),
        ("Date,Time,TZ,a", "2024-05-13,11:0{i}:00,CEST,{v}", "09:05"),
        ("time,a", "2024-05-13 11:0{i}:00 CEST,{v}", "09:05"),
        ("time,tz,a", "2024-05-13 11:0{i}:00,Asia/Tokyo,{v}", "02:05"),
        ('"Date Time, GMT+02:00",a', ELEVEN, "09:05"),
        ("Time (Europe/Berlin),a", ELEVEN, "09:05"),
        ("Time - 10 Hz,a", ELEVEN, "10:05"),
        ("Time (+02:00),a", ELEVEN, "09:05"),
        ("Time (CET),a", ELEVEN, "10:05"),
        ("time,a\nUTC-5,MPa", ELEVEN, "16:05"),
        ("# Timestamps are UTC\ntime,a", ELEVEN, "11:05"),
        ("UTC offset: 2\ntime,a", ELEVEN, "09:05"),
        ("Start time (UTC): 2024-05-13 11:00:00\ntime,a", "{i},{v}", "11:00:05"),
    ],
)
def test_spellings(tmp_path, header, row, last):
    table = read(tmp_path, rows(header, row), timezone="+01:00")
    assert ([table.times[-1]], table["a"]) == (ns(f"2024-05-13T{last}"), SIX)


@pytest.mark.parametrize("header", ["date,min,max", "date,h,T"])
def test_a_reading_named_like_a_part_stays_a_reading(tmp_path, header):
    table = read(tmp_path, rows(header, "2024-05-1{i},{i},{v}"))
    assert (table.frame.columns, [table.times[-1]]) == (header.split(",")[1:], ns("2024-05-15"))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (rows("Date,Hour,q,a", "2024-05-13,11,{i},{v}"), "whole hours only"),
        (rows("Year,Mnth,Day,a", "2024,5,1{i},{v}"), "no time column"),
        (rows("Year,DOY,a", "2023,36{i},{v}") + "2023,366,1\n", "'2023 366' is not a time"),
        (rows("time,a", "24.05.25 11:0{i},{v}"), "ambiguous"),
        (rows("time,a", "0024-05-13 11:0{i},{v}"), "not within the years"),
        (
            rows("time,at,a,b", "2024-05-13 11:0{i}:00,A,{v},1\n2024-05-13 11:0{i}:01,B,1,2"),
            "turns by 'at'",
        ),
        (rows("time,a\ns,MPa", ELEVEN) + "time,a\ns,kPa\n", "the header changes at line 10"),
    ],
)
def test_refusals(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)


def test_an_unused_fraction_is_noted(tmp_path):
    [note] = read(tmp_path, rows("time,frac,a", "2024-05-13 11:00:00,{i}00,{v}")).reading.notes
    assert "'frac' rises within each stamp" in note


def test_a_file_in_parts_is_read_on_and_an_older_state_is_not(tmp_path):
    text, settings = rows("Year,DOY,HHMM (UTC+2),a", "2024,134,10{i},{v}"), ReadSettings()
    state = read(tmp_path, text).reading.resume
    (path := tmp_path / "log.csv").write_text(text + "2024,134,2400,1\n")
    assert gather(read_input(path, settings, resume=state)).times == ns("2024-05-13T22:00")
    del state["version"]
    with pytest.raises(CannotResume):
        read_input(path, settings, resume=state)


@pytest.mark.parametrize(
    ("stamps", "columns", "reason"),
    [
        (["2024-05-13"] * 4, {"Time": ["11:00", "11:10", "11:20", "11:30"]}, "'Time'"),
        (["2024-05-13"] * 4, {}, "dates only"),
        ([f"2024-05-13T03:0{i}" for i in range(4)], {"Time": ["PM"] * 4}, "'Time'"),
        (
            [f"2024-05-13T03:0{i // 2}" for i in range(4)],
            {"Node": [1.0, 2.0] * 2},
            "turns by 'Node'",
        ),
        (["1700-01-01T11:00"] * 4, {}, "before 1700"),
        ([f"2024-05-1{i}" for i in range(4)], {}, None),
        ([f"2024-05-13T03:0{i // 2}" for i in range(4)], {"RECORD": [1, 2, 3, 4]}, None),
    ],
)
def test_stored_rows_that_look_misread(stamps, columns, reason):
    frame = pl.DataFrame({**columns, "a": [0.5, 60.0, 10.0, 40.0]})
    found = suspect_reading("text", np.array(ns(*stamps)), frame)
    assert reason in found if reason else found is None


def test_a_file_that_grows_by_single_rows_is_judged_whole(tmp_path):
    text = "Date,q,a\n2024-05-13,10,1\n"
    state = read(tmp_path, text).reading.resume
    (path := tmp_path / "log.csv").write_text(text + "2024-05-13,11,2\n")
    with pytest.raises(CannotResume):
        gather(read_input(path, ReadSettings(timezone="UTC"), resume=state))
