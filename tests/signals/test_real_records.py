import gzip
import io
import zipfile
from datetime import UTC, datetime

import numpy as np
import polars as pl
import pytest
import rainflow

from strainwatch.schemas.times import SECOND_NS, to_ns
from strainwatch.signals.sampling import find_gaps, spread_stamps, typical_step_ns
from strainwatch.signals.stress import Series
from tests.signals.helpers import flagged, noise, recipe_of, stress_of, whole


def read_almere(folder):
    rows = pl.concat(
        pl.read_csv(gzip.decompress(path.read_bytes()), separator="\t", infer_schema=False)
        for path in sorted(folder.glob("*.gz"))
    )
    stamps_ns = rows["Date"].str.to_datetime("%+", time_unit="ns").cast(pl.Int64).to_numpy()
    return stamps_ns, rows["Error status"], rows[:, 4:].cast(pl.Float64)


@pytest.mark.parametrize("rate_hz", [None, 20])
def test_almere_is_covered_and_has_no_flag(real_data, rate_hz):
    stamps_ns, _, gauges = read_almere(real_data / "almere")
    time_ns = spread_stamps(stamps_ns, rate_hz)
    assert (np.diff(time_ns) > 0).all()
    assert (time_ns // SECOND_NS * SECOND_NS == stamps_ns).all()
    assert typical_step_ns(time_ns) == 50_000_000
    assert len(find_gaps(time_ns, 50_000_000)) == 0
    assert gauges.width == 72
    for gauge in gauges:
        stress = whole(recipe_of({"A": {}}), A=Series(time_ns, gauge.to_numpy()))
        assert stress.flags == [], gauge.name
        assert stress.covered_ns / SECOND_NS == pytest.approx(1200, abs=0.01)


def test_the_almere_fault_is_flagged_with_its_time_and_its_damage(real_data):
    stamps_ns, _, gauges = read_almere(real_data / "almere-fault")
    time_ns = spread_stamps(stamps_ns)
    starts_ns = {}
    for gauge in gauges:
        stress = whole(recipe_of({"A": {}}), A=Series(time_ns, gauge.to_numpy()))
        if stress.flags:
            starts_ns[gauge.name] = stress.flags[0].start_ns
            assert flagged_share_of_damage(stress) > (0.99 if gauge.name == "B-S-04" else 0.96)
    assert set(starts_ns) == {gauge.name for gauge in gauges if gauge.diff().abs().max() > 100}
    assert len(starts_ns) == 24
    onset_ns = to_ns(datetime(2022, 4, 14, 11, 17, 36, tzinfo=UTC))
    assert 0 <= min(starts_ns.values()) - onset_ns < SECOND_NS


def flagged_share_of_damage(stress):
    is_flagged, is_step = np.zeros((2, len(stress.time_ns)), bool)
    for kind, first, last in flagged(stress):
        is_flagged[first : last + 1] = True
        is_step[first] |= kind == "step"
    parts = [0.0, 0.0]
    for size, _, count, start, end in rainflow.extract_cycles(stress.stress_mpa):
        parts[int(is_flagged[[start, end]].any() or is_step[start:end].any())] += count * size**3
    return parts[1] / sum(parts)


def test_the_status_column_removes_the_almere_fault(real_data):
    stamps_ns, status, gauges = read_almere(real_data / "almere-fault")
    recipe = recipe_of({"A": {}}, {"status_column": "Error status"})
    stress = whole(recipe, A=Series(spread_stamps(stamps_ns), gauges["B-S-04"].to_numpy(), status))
    strain = stress.stress_mpa[~np.isnan(stress.stress_mpa)] / 0.2
    ranges, counts = np.transpose(rainflow.count_cycles(strain))
    assert (len(strain), counts.sum(), round(ranges.max(), 6)) == (29_499, 8_174.5, 17.6)
    assert counts @ ranges**3 == pytest.approx(35_544.93, abs=0.01)
    assert (stress.masked, stress.flags) == ({"bad status": 6_499}, [])


def test_the_load_tests_have_no_flag(real_data):
    archives = sorted((real_data / "unibw").glob("UniBw*.zip"))
    assert len(archives) == 2
    for path in archives:
        with zipfile.ZipFile(path) as archive:
            rows = pl.read_csv(archive.read(archive.namelist()[0]))
        time_ns = rows[:, 0].str.to_datetime(time_unit="ns").cast(pl.Int64).to_numpy()
        assert whole(recipe_of({"A": {}}), A=Series(time_ns, rows[:, 1].to_numpy())).flags == []
    text = next((real_data / "openlab").glob("MD*.txt")).read_text("cp1252")
    strain = np.loadtxt(io.StringIO(text.replace(",", ".")), skiprows=38, usecols=1)
    assert len(strain) > 10_000
    assert stress_of(strain, 5, masks={"missing_values": [-1e6]}).flags == []


@pytest.mark.parametrize("frequency_hz", [1, 3, 8])
def test_an_oscillator_driven_by_el_centro_has_no_flag(real_data, frequency_hz):
    signal = pytest.importorskip("scipy.signal")
    time_s, ground = np.loadtxt(
        real_data / "earthquakes" / "elcentro_chopra.csv", delimiter=",", skiprows=1, unpack=True
    )
    omega = 2 * np.pi * frequency_hz
    fine_s = np.arange(0, 40, 0.005)
    shaking = np.interp(fine_s - 5, time_s, ground, left=0, right=0)
    sway = signal.lsim(([1], [1, 0.1 * omega, omega**2]), shaking, fine_s)[1]
    sway /= np.abs(sway).max()
    for peak in (50, 250, 1500):
        for strain in (peak * sway, np.round(peak * sway + noise(len(sway)))):
            assert stress_of(strain, 200).flags == stress_of(strain[::4], 50).flags == []
    clipped = stress_of(np.minimum(np.round(250 * sway + noise(len(sway)), 1), 130), 200)
    assert {flag.kind for flag in clipped.flags} == {"clipped"}
