"""TDMS and miniSEED, whose channels have times of their own, in UTC."""

import io
import struct
import sys
from contextlib import suppress

import numpy as np
import pytest

from strainwatch.connectors.readers import channels
from strainwatch.connectors.reading import NeedsSetting, Unfinished
from strainwatch.schemas.errors import InputError
from tests.connectors.binary_files import START_NS, read_packed, tenths
from tests.connectors.read import ns, read, read_path

nptdms = pytest.importorskip("nptdms")
pymseed = pytest.importorskip("pymseed")
START = np.datetime64(START_NS // 1000, "us")


def wave(name, values, after_s=0, group="g", **properties):
    if after_s is not None:
        start = START + np.timedelta64(after_s, "s")
        properties = {"wf_start_time": start, "wf_increment": 0.1, **properties}
    return nptdms.ChannelObject(group, name, np.asarray(values), properties)


def tdms(*segments):
    stream = io.BytesIO()
    with nptdms.TdmsWriter(stream) as writer:
        for segment in segments:
            writer.write_segment(segment)
    return stream.getvalue()


def test_tdms_is_utc_and_channels_differ_in_start_and_rate(tmp_path):
    a = wave("a", [1.0, 2, 3, 4], wf_increment=1.0, unit_string="MPa")
    b = wave("b", [5, 6, 7], 1, wf_increment=0.5, wf_start_offset=1.0)
    found = read_packed(tmp_path, tdms([a, b]), timezone="Europe/Berlin")
    assert found.times == [START_NS + n * 10**8 for n in (0, 10, 20, 25, 30)]
    assert (found["a"], found["b"]) == ([1, 2, 3, None, 4], [None, None, 5, 6, 7])
    assert found.reading.units == {"a": "MPa"}


def test_truncated_tdms_gives_the_samples_present(tmp_path):
    values = [100.0, 120, 110, 130, 90, 95]
    found = read(tmp_path, tdms([wave("a", values)])[:-13])
    assert found["a"] == values[:4]
    assert "incomplete" in found.reading.notes[0]


@pytest.mark.parametrize("has_time_channel", [False, True])
def test_every_cut_of_tdms(tmp_path, has_time_channel):
    def segment(at):
        values = np.arange(at, at + 4.0)
        if not has_time_channel:
            return [wave("a", values + 1), wave("b", -values - 1)]
        stamps = START + (values * 100).astype("timedelta64[ms]")
        return [
            wave("when", stamps, None),
            wave("a", values + 1, None),
            wave("b", -values - 1, None),
        ]

    data, totals = tdms(segment(0), segment(4)), set()
    for size in range(8, len(data), 5):
        with suppress(Unfinished):
            found = read(tmp_path, data[:size])
            assert found.times == tenths(len(found.times))
            assert size == len(tdms(segment(0))) or "incomplete" in found.reading.notes[0]
            for name, sign in (("a", 1), ("b", -1)):
                if found.times and name in found.frame:
                    values = found.frame[name].drop_nulls().to_list()
                    assert values == [sign * n for n in range(1, len(values) + 1)]
                    totals.add((name, len(values)))
    assert len(totals) >= 15


def test_altered_tdms_is_refused_or_read(tmp_path):
    random, data = np.random.default_rng(3), tdms(*[[wave("a", [1.0, 2], n)] for n in (0, 9)])
    for at in range(4, len(data), 2):
        with suppress(InputError):
            found = read(tmp_path, data[:at] + random.bytes(1) + data[at + 1 :], format="tdms")
            assert len(found.times) < len(data)


def test_tdms_that_a_crash_left_open(tmp_path):
    data = tdms([wave("a", [1.0, 2, 3])])
    found = read(tmp_path, data[:12] + struct.pack("<q", -1) + data[20:])
    assert found["a"] == [1, 2, 3]
    assert "incomplete" in found.reading.notes[0]


def test_tdms_that_starts_anew_in_a_later_segment(tmp_path, monkeypatch):
    monkeypatch.setattr(channels, "BATCH_CELLS", 9)
    monkeypatch.setattr(channels, "_SIDE_BY_SIDE_VALUES", 30)
    segments = [[wave(name, np.arange(10.0) + n, n) for name in "ab"] for n in (0, 1, 60)]
    found = read(tmp_path, tdms(*segments))
    assert found.times == tenths(20) + tenths(610)[600:]
    assert found["a"] == found["b"] == [*range(10), *range(1, 11), *range(60, 70)]


def test_tdms_names_and_channels_without_time(tmp_path):
    twins = [wave("sg", [1.0, 2, 3], group="deck"), wave("sg", [4.0, 5, 6], group="pier")]
    data = tdms([*twins, wave("factors", [2.1, 2.0], None, group="setup")])
    found = read(tmp_path, data)
    assert found.frame.columns == ["deck/sg", "pier/sg"]
    assert "Left out 'factors'" in found.reading.notes[-1]
    assert read(tmp_path, data, datasets="pier").frame.columns == ["pier/sg"]


def test_tdms_plain_array_needs_start_and_rate(tmp_path):
    unset = {"wf_start_time": np.datetime64("1904-01-01", "us"), "wf_increment": 1.0}
    data = tdms([wave("a", [1.0, 2], **unset)])
    with pytest.raises(NeedsSetting, match="start_time"):
        read(tmp_path, data)
    found = read(tmp_path, data, start_time="2024-05-01T10:00:00", sample_rate_hz=10)
    assert found.times == tenths(2)


def test_missing_extra_says_what_to_install(tmp_path, monkeypatch):
    data = tdms([wave("a", [1.0, 2])])
    monkeypatch.setitem(sys.modules, "nptdms", None)
    with pytest.raises(InputError, match="'tdms' extra"):
        read(tmp_path, data)


def test_real_tdms_agrees_with_its_own_statistics(real_data):
    path = real_data / "tdms" / "good_tdms_1.tdms"
    found = read_path(path, timezone="Europe/Brussels")
    assert found.times[::17_999] == ns("2020-04-09T22:00", "2020-04-09T22:09:59.966666667")
    assert found.frame.shape == (18_000, 8)
    for channel in nptdms.TdmsFile.read_metadata(path)["acceleration"].channels():
        values, stated = np.array(found[channel.name]), channel.properties
        assert (values.min(), values.max()) == (stated["Minimum"], stated["Maximum"])
        assert values.mean() == pytest.approx(stated["Mean"], rel=1e-4)
        assert found.reading.units[channel.name] == "g"


def test_real_tdms_with_four_rates_and_no_start(real_data):
    path = real_data / "tdms" / "good_tdms_2.tdms"
    with pytest.raises(NeedsSetting, match="start_time"):
        read_path(path)
    found, data = read_path(path, start_time="2022-06-04T00:01:00Z"), path.read_bytes()
    assert found.times[::250] == [ns("2022-06-04T00:01")[0] + n * 10**9 for n in range(60)]
    assert set(found.frame.count().row(0)) == {15_000, 60, 4, 1}
    for column in found.frame:
        assert column.drop_nulls().to_numpy().tobytes() in data


def miniseed(values, version, source="FDSN:XX_DAM__H_N_Z", after_s=0, rate_hz=10.0):
    record = pymseed.MS3Record(reclen=256, encoding=pymseed.DataEncoding.STEIM2)
    record.sourceid, record.formatversion = source, version
    record.starttime, record.samprate = START_NS + after_s * 10**9, rate_hz
    return list(record.generate(np.array(values, np.int32), "i"))


COUNTS = np.random.default_rng(2).integers(-9999, 9999, 300).tolist()
each_version = pytest.mark.parametrize("version", [2, 3])


@each_version
def test_miniseed_gaps_rates_and_repeats(tmp_path, version):
    records = miniseed(COUNTS, version) + miniseed([7, 8], version, after_s=100)
    slow = miniseed([1, 2], version, "FDSN:XX_DAM_00_L_K_O", rate_hz=0.1)
    data = b"".join([*records[:2], *slow, *records[1:]])
    found = read_packed(tmp_path, data, timezone="Asia/Tokyo")
    assert found["XX.DAM..HNZ"] == [*COUNTS, 7, 8]
    assert found.times == tenths(300) + tenths(1002)[1000:]
    assert found["XX.DAM.00.LKO"][:101:50] == [1, None, 2]
    assert found.reading.notes == ["Taken only once: 1 repeated record."]


@each_version
def test_cut_and_damaged_miniseed(tmp_path, version):
    records = miniseed(COUNTS, version)
    whole = read(tmp_path, b"".join(records[:2]))["XX.DAM..HNZ"]
    for extra in (3, 50, 200):
        found = read(tmp_path, b"".join(records[:2]) + records[2][:extra])
        assert found["XX.DAM..HNZ"] == whole == COUNTS[: len(whole)]
        assert "incomplete" in found.reading.notes[0]
    data = bytearray(b"".join(records))
    data[len(records[0]) + 150] ^= 1
    with pytest.raises(InputError, match="record 2 is damaged"):
        read(tmp_path, bytes(data))


def test_real_miniseed(real_data):
    two, three = (read_path(path) for path in sorted((real_data / "miniseed").glob("*.mseed*")))
    assert two.frame.equals(three.frame)
    assert two.times == three.times
    assert two.times[0] == ns("2010-02-27T06:50:00.069539")[0]
    assert two.frame.count().to_dicts() == [{f"IU.COLA.00.LH{code}": 4200 for code in "12Z"}]
