"""What a message may say. Anything else raises InputError with the reason."""

import json
import math
import re
from collections.abc import Callable
from datetime import UTC, datetime
from decimal import Decimal
from typing import Any, NamedTuple

from strainwatch.connectors import limits
from strainwatch.schemas.errors import InputError
from strainwatch.schemas.reading import parse_zone
from strainwatch.schemas.site import Source
from strainwatch.schemas.stream import CHANNEL_LEVEL, Mqtt
from strainwatch.schemas.times import SECOND_NS, to_ns

MESSAGE_BYTES = 16 << 20
NAME_LENGTH = 200

_UNIT_NS = {"s": SECOND_NS, "ms": 1_000_000, "us": 1_000, "ns": 1}
# No number is within these years in two units.
_RECENT_NS = to_ns(datetime(2010, 1, 1, tzinfo=UTC)), to_ns(datetime(2100, 1, 1, tzinfo=UTC))
_END_NS = to_ns(datetime(2200, 1, 1, tzinfo=UTC))
_ISO = re.compile(
    r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d)(?:[.,](\d{1,9}))?(Z|[+-]\d\d(?::?\d\d)?)?", re.ASCII
)
_NUMBER = re.compile(r"\s*[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?\s*", re.ASCII)
# Text under such a key may be all that tells one sensor's values from the next's.
_SENSOR_KEY = re.compile(r"(?i)(channel|sensor|gauge|gage|kanal)[ _-]?(name|id|no|nr)?")
_LABEL_KEY = re.compile(r"(?i).*(id|name|tag|device|node|point|location|position|type|metric|key)")


class Samples(NamedTuple):
    """A reading is a block of one sample, with no rate."""

    topic: str
    start_ns: int
    rate_hz: float | None
    channels: dict[str, list[float | None]]


def parse_message(
    topic: str, payload: bytes, source: Source, on_text: Callable[[str, str], None] | None = None
) -> Samples:
    """Read one message. `on_text` gets the topic and each key that is left out as words."""
    assert source.mqtt is not None
    mqtt = source.mqtt
    sensor = _sensor_in(topic, mqtt)
    fields = _fields(payload)
    for key in mqtt.ignore:
        fields.pop(key, None)
    rate_hz = _rate_hz(fields.pop("sample_rate_hz")) if "sample_rate_hz" in fields else None
    time_key = "start" if rate_hz and "start" in fields else mqtt.time_key
    if time_key not in fields:
        raise InputError(
            f"it has no {time_key!r}. A reading needs that key (mqtt.time_key names another), and "
            "a block 'start' and 'sample_rate_hz'."
        )
    start_ns = _time_ns(fields.pop(time_key), source)
    numbers = _without_text(fields)
    if on_text and len(numbers) < len(fields):
        for key in sorted(fields.keys() - numbers):
            on_text(topic, key[:NAME_LENGTH])
    named = _by_channel(numbers, topic, sensor)
    channels = {name: _values(name, value, rate_hz is not None) for name, value in named.items()}
    lengths = {len(values) for values in channels.values()}
    if len(lengths) > 1:
        raise InputError("its arrays differ in length. Send each rate in a block of its own.")
    if rate_hz and start_ns + max(lengths) * SECOND_NS / rate_hz > _END_NS:
        raise InputError("it ends after the year 2200. Check 'sample_rate_hz'.")
    return Samples(topic, start_ns, rate_hz, channels)


def _sensor_in(topic: str, mqtt: Mqtt) -> str:
    """The levels that stand where the first fitting pattern has {channel}."""
    levels = topic.split("/")
    for pattern in mqtt.topics:
        wanted = pattern.split("/")
        own = levels
        if wanted[-1] == "#":
            wanted, own = wanted[:-1], levels[: len(wanted) - 1]
        pairs = list(zip(wanted, own, strict=False))
        if len(wanted) == len(own) and all(a in ("+", CHANNEL_LEVEL, b) for a, b in pairs):
            return "/".join(level for each, level in pairs if each == CHANNEL_LEVEL)
    raise InputError("its topic is not among mqtt.topics.")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    if len(fields) < len(pairs):
        raise InputError("it has the same key twice.")
    return fields


_DECODER = json.JSONDecoder(object_pairs_hook=_without_repeats)


def _fields(payload: bytes) -> dict[str, Any]:
    if len(payload) > MESSAGE_BYTES:
        raise InputError(
            f"it has {len(payload):,} bytes, over the limit of {MESSAGE_BYTES >> 20} MB. Send "
            "shorter blocks."
        )
    try:
        fields = _DECODER.decode(payload.decode().removeprefix("\ufeff"))
    except (ValueError, RecursionError) as error:
        raise InputError(f"it is not JSON in UTF-8 ({error}).") from None
    if not isinstance(fields, dict):
        raise InputError('it is not a JSON object, such as {"time": ..., "value": ...}.')
    return fields


def _shown(value: Any) -> str:
    if isinstance(value, list | dict):
        return "an array" if isinstance(value, list) else "an object"
    return json.dumps(value)[:60]


def _rate_hz(rate: Any) -> float:
    if type(rate) not in (int, float) or not 1e-8 <= rate <= 1e9:
        raise InputError(f"'sample_rate_hz' is {_shown(rate)}, not a number from 1e-8 to 1e9.")
    return rate


def _time_ns(stamp: Any, source: Source) -> int:
    if isinstance(stamp, str) and re.fullmatch(r"[1-9]\d{8,19}(\.\d{1,9})?", stamp, re.ASCII):
        stamp = json.loads(stamp)
    if isinstance(stamp, str) and (match := _ISO.fullmatch(stamp)):
        time_ns = _iso_ns(match, source.timezone)
    elif type(stamp) is int or (type(stamp) is float and math.isfinite(stamp)):
        time_ns = _unix_ns(stamp, source.time_unit)
    else:
        raise InputError(
            f'its time is {_shown(stamp)}. Send "2024-05-01T10:00:00.25Z", or Unix time as a number.'
        )
    if not 0 <= time_ns < _END_NS:
        raise InputError(f"its time {_shown(stamp)} is not between 1970 and 2200.")
    return time_ns


def _iso_ns(match: re.Match[str], zone: str | None) -> int:
    try:
        moment = datetime.fromisoformat(match[1] + (match[3] or ""))
    except ValueError:
        raise InputError(f"its time {match[0]} does not exist.") from None
    if moment.tzinfo is None:
        if zone is None:
            raise InputError(
                f"its time {match[0]} has no offset from UTC. Add it, or set timezone."
            )
        moment = moment.replace(tzinfo=parse_zone(zone))
        # In a file the order of the rows settles this; messages have no order.
        if moment.utcoffset() != moment.replace(fold=1).utcoffset():
            raise InputError(
                f"its time {match[0]} comes twice or not at all in {zone}. Send the offset from UTC."
            )
    return to_ns(moment) + int((match[2] or "").ljust(9, "0"))


def _unix_ns(stamp: float, unit: str | None) -> int:
    # By its digits, so that 1714557600.1 is the same instant as "...T10:00:00.1Z".
    exact = Decimal(repr(stamp))
    if unit in _UNIT_NS:
        return round(exact * _UNIT_NS[unit])
    for unit_ns in _UNIT_NS.values() if unit is None else ():
        if _RECENT_NS[0] <= exact * unit_ns < _RECENT_NS[1]:
            return round(exact * unit_ns)
    raise InputError(
        f"its time {_shown(stamp)} is not plainly Unix time. If it is, set time_unit to "
        '"s", "ms", "us" or "ns".'
    )


def _without_text(fields: dict[str, Any]) -> dict[str, Any]:
    """Leave out keys that hold words, such as a unit or a status, unless they may name the sensor."""
    has_value = "value" in fields or "values" in fields
    kept = {}
    for key, value in fields.items():
        is_words = isinstance(value, str) and not re.fullmatch(
            r"[-+\d.,eE ]*\d[-+\d.,eE ]*", value[:100]
        )
        is_label = _SENSOR_KEY.fullmatch(key) or (has_value and _LABEL_KEY.fullmatch(key[:100]))
        if not is_words or is_label or key in ("value", "values"):
            kept[key] = value
    if fields and not kept:
        raise InputError("it has only text beside its time, and not a number.")
    return kept


def _by_channel(fields: dict[str, Any], topic: str, sensor: str) -> dict[str, Any]:
    prefix = f"{sensor}/" if sensor else ""
    if key := next((key for key in ("value", "values") if key in fields), None):
        name = fields.pop("channel", None)
        # Another key may be what tells one sensor from the next.
        if other := next((each for each in fields if each != key), None):
            raise InputError(
                f"it has {_shown(other)} beside {key!r}. If that does not say which sensor it is, "
                "list it in mqtt.ignore."
            )
        if not isinstance(name, str | None):
            raise InputError(f"its 'channel' is {_shown(name)}, not a name in quotes.")
        channel = (sensor or topic.rpartition("/")[2]) if name is None else prefix + name
        fields = {channel: fields[key]}
    elif prefix:
        fields = {prefix + name: value for name, value in fields.items()}
    if not 0 < len(fields) <= limits.COLUMNS:
        raise InputError(f"it has {len(fields):,} channels, not 1 to {limits.COLUMNS:,}.")
    for name in fields:
        if not (name.strip() and name.isprintable() and len(name) <= NAME_LENGTH):
            raise InputError(f"{_shown(name)} is no name of 1 to {NAME_LENGTH} plain characters.")
    return fields


def _values(name: str, value: Any, is_block: bool) -> list[float | None]:
    if isinstance(value, list) and not is_block:
        raise InputError(f"{name!r} is an array, which needs 'start' and 'sample_rate_hz'.")
    if is_block and not (isinstance(value, list) and value):
        raise InputError(
            f"{name!r} is not an array of samples. If it is no channel, list it in mqtt.ignore."
        )
    values = value if is_block else [value]
    if str in set(map(type, values)):
        values = [float(v) if isinstance(v, str) and _NUMBER.fullmatch(v) else v for v in values]
    for each in values:
        if each is not None and (type(each) not in (int, float) or abs(each) > 1e300):
            raise InputError(
                f"{name!r} holds {_shown(each)}, not a number or null. If it is no channel, list "
                "it in mqtt.ignore."
            )
    return values
