"""TOB1, TOB3, catman and UDBF, which are parsed here."""

import csv
import struct
from contextlib import suppress

import numpy as np
import pytest

from strainwatch.connectors.inputs import read_input
from strainwatch.connectors.readers import binary
from strainwatch.connectors.readers.formats import tob3
from strainwatch.connectors.reading import NeedsSetting, Unfinished
from strainwatch.schemas.errors import InputError
from strainwatch.schemas.reading import ReadSettings
from tests.connectors import binary_files as make
from tests.connectors.binary_files import START_NS, TOB3_HEADER, read_packed, tenths, tob3_frame
from tests.connectors.read import gather, ns, read, read_path

VALUES = [float(value) for value in np.random.default_rng(1).permutation(40) + 100]
WRITERS = {"tob1": make.tob1, "tob3": make.tob3, "udbf": make.udbf, "catman": make.catman}
each_format = pytest.mark.parametrize("name", WRITERS)


@each_format
def test_values_times_and_units(tmp_path, name, monkeypatch):
    monkeypatch.setattr(binary, "BLOCK_BYTES", 120)
    monkeypatch.setattr(tob3, "BLOCK_BYTES", 120)
    found = read_packed(tmp_path, WRITERS[name](VALUES), timezone="+02:00")
    assert found.reading.format == name
    assert found["sg"] == VALUES
    assert found.times == [time - 7200 * 10**9 for time in tenths(40)]
    assert found.reading.units["sg"] in ("microstrain", "µm/m")
    assert not found.reading.notes


@each_format
def test_every_cut_gives_a_refusal_or_the_first_samples(tmp_path, name):
    data, counts = WRITERS[name](VALUES), set()
    for size in range(30, len(data), 7):
        with suppress(Unfinished):
            found = read(tmp_path, data[:size])
            count = len(found.times)
            assert found.times == tenths(count)
            assert not count or found["sg"] == VALUES[:count]
            is_whole = name == "catman" or size == len(WRITERS[name](VALUES[:count]))
            assert is_whole or any("incomplete" in note for note in found.reading.notes)
            counts.add(count)
    assert len(counts) > 3 or name == "catman"


@each_format
def test_altered_files_are_refused_or_give_no_more_than_they_hold(tmp_path, name):
    random, data, path = np.random.default_rng(7), WRITERS[name](VALUES), tmp_path / "log"
    outcomes = set()
    for _ in range(150):
        altered, at = bytearray(data), int(random.integers(len(data)))
        length = int(random.choice([1, 1, 2, 4, 8]))
        fill = (random.bytes(length), b"\xff" * length, bytes(length), b"9" * length)
        altered[at : at + length * int(random.random() < 0.8)] = fill[random.integers(4)] * int(
            random.random() < 0.9
        )
        path.write_bytes(altered)
        try:
            reading = read_input(path, ReadSettings(format=name, timezone="UTC"))
            count = sum(len(rows) for rows in reading.batches)
        except InputError:
            outcomes.add("refused")
        else:
            outcomes.add("read")
            assert count <= len(altered) // 2
    assert outcomes == {"refused", "read"}


@each_format
def test_an_altered_value_changes_nothing_else(tmp_path, name):
    data = WRITERS[name](VALUES)
    code = {"tob3": ">f", "catman": "<d"}.get(name, "<f")
    found = read(tmp_path, data.replace(struct.pack(code, VALUES[17]), struct.pack(code, np.nan)))
    assert (found["sg"], found.times) == ([*VALUES[:17], "nan", *VALUES[18:]], tenths(40))


@pytest.mark.parametrize("name", ["tob1", "tob3", "udbf"])
def test_space_that_was_never_written_gives_no_samples(tmp_path, name):
    assert read(tmp_path, WRITERS[name](VALUES) + bytes(560))["sg"] == VALUES


@pytest.mark.parametrize("name", ["tob1", "udbf"])
def test_a_growing_file_is_read_from_where_it_was_left(tmp_path, name):
    path, settings = tmp_path / "log", ReadSettings(timezone="UTC")
    path.write_bytes(WRITERS[name](VALUES))
    first = gather(read_input(path, settings, size=len(WRITERS[name](VALUES[:25])) + 5))
    rest = gather(read_input(path, settings, resume=first.reading.resume))
    assert first.reading.has_unread_end
    assert (first["sg"], rest["sg"]) == (VALUES[:25], VALUES[25:])
    assert first.times + rest.times == tenths(40)


def test_tob1_that_has_lost_a_byte_is_refused(tmp_path):
    data = make.tob1(VALUES)
    with pytest.raises(InputError, match="no sound stamp"):
        read(tmp_path, data[:-200] + data[-199:])


def test_tob1_without_stamps_and_with_codes_for_missing(tmp_path):
    data = make.lines(["TOB1", ""], ["a", "b"], ["", ""], ["", ""], ["FP2", "LONG"])
    for code, number in [(0x60BC, 5), (0xA07B, -(2**31)), (0x9FFE, -7), (0x9FFF, 0)]:
        data += struct.pack(">H", code) + struct.pack("<i", number)
    with pytest.raises(NeedsSetting, match="start_time"):
        read(tmp_path, data)
    found = read(tmp_path, data, start_time="2024-05-01T10:00:00", sample_rate_hz=10)
    assert (found["a"], found["b"]) == ([0.188, -12.3, "nan", -np.inf], [5, "nan", -7, 0])
    assert found.times == tenths(4)


def test_tob3_missed_scans(tmp_path):
    split = tob3_frame([1, 2], 0, flags=0x8000) + tob3_frame([3], 2, 7, flags=0x8000)
    split += bytes(8) + struct.pack("<HH", 0xC000 | 12, 4660)
    found = read(tmp_path, TOB3_HEADER + split + tob3_frame(VALUES[:10], 3, 8))
    assert found["sg"] == [1, 2, 3, *VALUES[:10]]
    assert found.times == tenths(2) + tenths(18)[7:]


def test_tob3_ring_starts_at_its_oldest_frame(tmp_path):
    for turn in (10, 20, 30):
        frames = [
            tob3_frame(VALUES[at : at + 10], at, stamp=4660 ^ 0xFFFF * (at >= turn))
            for at in (*range(turn, 40, 10), *range(0, turn, 10))
        ]
        found = read(tmp_path, TOB3_HEADER + b"".join(frames))
        assert (found["sg"], found.times, found.reading.notes) == (VALUES, tenths(40), [])


def test_tob3_left_over_frames_are_not_records(tmp_path):
    stale = tob3_frame([9] * 10, 40, stamp=99) + tob3_frame([9] * 10, 7000)
    found = read(tmp_path, make.tob3(VALUES) + stale)
    assert found["sg"] == VALUES
    assert "1 frame" in found.reading.notes[0]


def test_tob3_tells_of_a_lost_frame(tmp_path):
    data = make.tob3(VALUES).replace(tob3_frame(VALUES[20:30], 20), bytes(56))
    found = read(tmp_path, data)
    assert found["sg"] == VALUES[:20] + VALUES[30:]
    assert found.reading.notes == ["RECORD goes from 19 to 30."]


@pytest.mark.parametrize(
    "options", [{"order": ">"}, {"has_stamps": False}, {"has_stamps": False, "checksum": b"1234"}]
)
def test_udbf_variants(tmp_path, options):
    found = read(tmp_path, make.udbf(VALUES, **options))
    assert (found.frame.columns, found["sg"], found.times) == (["sg"], VALUES, tenths(40))


def test_udbf_integers_have_decimals(tmp_path):
    assert read(tmp_path, make.udbf([1234, -5], kind=(4, "i2"), decimals=2))["sg"] == [12.34, -0.05]


@pytest.mark.parametrize("width", [2, 4, 8])
def test_catman_rates_and_rounded_time_channels(tmp_path, width):
    channel, count = make.catman_channel, 100_000
    data = make.catman_of(
        channel("Time  1", "s", np.arange(count) / 10, width=width),
        channel("fast", "µm/m", np.arange(count) % 2, width=width),
        channel("slow", "°C", [20, -1e6, 21], step_ms=1000),
    )
    found = read(tmp_path, data)
    assert found.times == tenths(count)
    assert found["slow"][:21:5] == [20, None, "nan", None, 21]
    assert found.reading.units == {"fast": "µm/m", "slow": "°C"}


def test_catman_pauses_are_kept(tmp_path):
    time = make.catman_channel("Zeit 1", "s", [0, 0.1, 60, 60.1], width=4)
    found = read(tmp_path, make.catman_of(time, make.catman_channel("sg", "", [1, 2, 3, 4])))
    assert np.allclose(np.array(found.times) - START_NS, [0, 1e8, 60e9, 60.1e9], atol=5000)


def test_catman_count_is_checked_against_the_file(tmp_path):
    data = make.catman(VALUES).replace(struct.pack("<HI", 1, 40), struct.pack("<HI", 1, 2**32 - 1))
    with pytest.raises(Unfinished):
        read(tmp_path, data)


@pytest.mark.parametrize("name", ["TOB1_full9", "TOB1_full10", "TOB3_long19", "TOB3_long20"])
def test_real_campbell_files_equal_their_text(real_data, name):
    [twin] = (real_data / "campbell").glob(f"TOA5_{name}_*")
    _, names, units, _, *rows = csv.reader(twin.read_text().splitlines())
    found = read_path(real_data / "campbell" / f"{name}.dat")
    assert found.times == ns(*(row[0] for row in rows))
    assert found.frame.columns == names[1:]
    assert found.reading.units == {n: u for n, u in zip(names[1:], units[1:], strict=True) if u}
    for index, column in enumerate(found.frame, 1):
        texts = [row[index] for row in rows]
        if "bool8" in column.name:
            assert [f"{value:08b}" for value in column] == texts
        elif not column.dtype.is_numeric():
            assert column.to_list() == texts
        else:
            digits = 7 if str(column.dtype) == "Float32" else 15
            expected = [float(text) for text in texts]
            np.testing.assert_array_equal([float(f"{v:.{digits}g}") for v in column], expected)


def test_real_udbf(real_data):
    found = read_path(real_data / "udbf" / "testdata.dat")
    start = ns("2015-12-10T12:10:00")[0]
    assert np.abs(np.array(found.times) - start - np.arange(15_000) * 40_000_000).max() < 100_000
    assert found["WEA10_ACC_Y"][::14_999] == pytest.approx([4.914855, 5.003572], abs=1e-6)
    assert found.reading.units == {"WEA10_ACC_Y": "V", "WEA10_ACC_Z": "V"}


@pytest.mark.parametrize(
    ("width", "start", "first", "last"),
    # The values are those that APReader 1.1.3 decodes.
    [
        (2, "11:32:09", 0.650179710058, 0.6079454830245321),
        (4, "11:31:47", 0.6104955, 0.6523128),
        (8, "11:31:23", 0.592026770115, 0.672670841217041),
    ],
)
def test_real_catman(real_data, width, start, first, last):
    [path] = (real_data / "catman").glob(f"{width}byte*")
    # Only the file whose Unix times have collapsed goes by the computer's clock.
    found = read_path(path, timezone="Europe/Berlin" if width == 4 else "-05:00")
    assert 0 <= found.times[0] - ns(f"2022-04-12T{start}")[0] < 10**9
    assert np.allclose(np.diff(found.times), 1e9 / 300, atol=2000)
    assert found["poti5k"][::99] == pytest.approx([first, last], rel=1e-7)
    assert found["Thermocouple Type K"] == ["nan"] * 100
    assert (found.frame.shape, found.reading.notes) == ((100, 8), [])
