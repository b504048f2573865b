import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from strainwatch.connectors.streams.journal import from_line, to_line
from strainwatch.connectors.streams.messages import MESSAGE_BYTES, parse_message
from strainwatch.schemas.errors import InputError
from strainwatch.schemas.site import Source

TIME = "2024-05-01T10:00:00Z"
BLOCK = {"start": TIME, "sample_rate_hz": 100}


def parse(body, topic="b/n1/sg", topics="b/#", mqtt=None, **keys):
    mqtt = {"broker": "mqtt://127.0.0.1", "topics": topics, "inbox": "x", **(mqtt or {})}
    source = Source.model_validate({"path": "x", "mqtt": mqtt, **keys})
    payload = body if isinstance(body, bytes) else json.dumps(body).encode()
    return parse_message(topic, payload, source)


@pytest.mark.parametrize(
    ("stamp", "keys", "utc"),
    [
        ("2024-05-01T12:00:00.123456789+02:00", {}, "2024-05-01T10:00:00.123456789"),
        ("2024-05-01 12:00:00.1", {"timezone": "Europe/Amsterdam"}, "2024-05-01T10:00:00.1"),
        (1714557600.1, {}, "2024-05-01T10:00:00.1"),
        (1714557600100, {}, "2024-05-01T10:00:00.1"),
        (1714557600100001, {}, "2024-05-01T10:00:00.100001"),
        (1714557600100000001, {}, "2024-05-01T10:00:00.100000001"),
        (86400, {"time_unit": "s"}, "1970-01-02"),
    ],
)
def test_times_are_exact(stamp, keys, utc):
    assert parse({"time": stamp, "s": 1}, **keys).start_ns == np.datetime64(utc, "ns").astype(int)


@pytest.mark.parametrize(
    ("fields", "topics", "channels"),
    [
        ({"a": 1, "b": None}, "b/#", {"a": [1], "b": [None]}),
        ({"value": 1}, "b/#", {"sg": [1]}),
        ({"value": 1, "channel": "c"}, "b/+/sg", {"c": [1]}),
        ({"value": 1}, "b/{channel}/sg", {"n1": [1]}),
        ({"value": 1}, ["c/#", "b/{channel}/{channel}"], {"n1/sg": [1]}),
        ({"a": 1}, "b/{channel}/#", {"n1/a": [1]}),
        ({"sample_rate_hz": 2, "values": [1, 2]}, "#", {"sg": [1, 2]}),
    ],
)
def test_channel_names(fields, topics, channels):
    assert parse({"time": TIME, **fields}, topics=topics).channels == channels


def test_own_time_key_and_ignored_keys():
    found = parse(
        {"ts": TIME, "value": 2, "unit": "MPa"}, mqtt={"time_key": "ts", "ignore": "unit"}
    )
    assert found.channels == {"sg": [2]}


@pytest.mark.parametrize(
    ("body", "reason"),
    [
        (b"", "not JSON"),
        (b"\xff", "not JSON"),
        (b"12.5", "not a JSON object"),
        (b'{"time": 1714557600, "s": 1, "s": 2}', "same key twice"),
        (b'{"time": 1714557600, "s": 1e999}', "Infinity"),
        ({"s": 1}, "no 'time'"),
        ({"time": TIME}, "0 channels"),
        ({"time": "2024-05-01T10:00:00", "s": 1}, "no offset"),
        ({"time": "01/05/2024 10:00:00", "s": 1}, "Unix time as a number"),
        ({"time": "2024-02-30T10:00:00Z", "s": 1}, "does not exist"),
        ({"time": "9999-01-01T10:00:00Z", "s": 1}, "between 1970 and 2200"),
        ({"time": 12345, "s": 1}, "time_unit"),
        ({"time": TIME, "s": "1,5"}, "not a number"),
        ({"time": TIME, "s": True}, "not a number"),
        ({"time": TIME, "": 1}, "no name"),
        ({"time": TIME, "sensor": 3, "value": 1}, "which sensor"),
        ({"time": TIME, "s": [1, 2]}, "sample_rate_hz"),
        ({**BLOCK, "s": [1, 2], "t": [1]}, "differ in length"),
        ({**BLOCK, "s": [1, 2], "t": 1}, "not an array"),
        ({**BLOCK, "sample_rate_hz": 0, "s": [1]}, "sample_rate_hz"),
        ({**BLOCK, "sample_rate_hz": 1e-8, "s": [1] * 100}, "2200"),
    ],
)
def test_refusals(body, reason):
    with pytest.raises(InputError, match=reason):
        parse(body)


@pytest.mark.parametrize("stamp", ["2024-10-27T02:30:00", "2024-03-31T02:30:00"])
def test_a_change_of_summer_time_is_not_guessed(stamp):
    with pytest.raises(InputError, match="twice or not at all"):
        parse({"time": stamp, "s": 1}, timezone="Europe/Amsterdam")


def test_the_size_limit():
    body = json.dumps({"time": TIME, "s": 1}).encode()
    assert parse(body.ljust(MESSAGE_BYTES)).channels == {"s": [1]}
    with pytest.raises(InputError, match="limit of 16 MB"):
        parse(body.ljust(MESSAGE_BYTES + 1))


PLAIN = st.integers() | st.floats() | st.sampled_from([None, True, "", "\ud800", TIME, 10**400, {}])
VALUES = PLAIN | st.lists(PLAIN, max_size=2)
KEYS = st.sampled_from(["time", "start", "sample_rate_hz", "value", "values", "channel", "s", ""])


@given(st.dictionaries(KEYS, VALUES, max_size=3))
def test_any_object_is_refused_or_fits_the_journal(fields):
    try:
        samples = parse({"time": TIME, **fields})
    except InputError:
        return
    for values in from_line(to_line(samples))[3].values():
        assert not np.isinf(np.array(values, float)).any()


@pytest.mark.parametrize(
    ("fields", "channels"),
    [
        ({"s": 1, "device": "pier 2"}, {"s": [1]}),
        ({"s": "-1.5e1", "status": "ok"}, {"s": [-15]}),
        ({"channel": "s", "value": "2", "unit": "MPa"}, {"s": [2]}),
    ],
)
def test_numbers_are_taken_beside_text_and_in_quotes(fields, channels):
    assert parse({"time": TIME, **fields}).channels == channels


@pytest.mark.parametrize("fields", [{"sensor": "a", "s": 1}, {"node": "a", "value": 1}])
def test_text_that_may_name_the_sensor_is_not_left_out(fields):
    with pytest.raises(InputError, match=r"mqtt\.ignore"):
        parse({"time": TIME, **fields})
