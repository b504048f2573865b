import numpy as np
import polars as pl
import pytest

from tests.dams.histories import burst

T = np.arange(0, 4, 0.005)
STRESS = burst(T, 1, 5.0)
EXACT_S = 5 * 0.25 * np.arccos(3 / 5) / np.pi
ARCH = ("--type", "arch", "--compressive-strength-mpa", 30)


@pytest.fixture
def assess(cli, tmp_path):
    def run(header, columns, *flags):
        path = tmp_path / "history.csv"
        path.write_text(header + "\n" + pl.DataFrame(columns).write_csv(include_header=False))
        return cli("assess", "dam", path, *ARCH, *flags)

    return run


@pytest.mark.parametrize(
    ("header", "columns", "flags"),
    [
        ("time,crown", [T, STRESS], []),
        ("time,crown,remark", [T, STRESS, np.full(len(T), "checked")], []),
        ("crown,Time (s)", [STRESS, T], []),
        ("Time [ms],crown [kPa]", [T * 1e3, STRESS * 1e3], []),
        ("time_s,crown_ksi", [T, STRESS / 6.894757], []),
        ("t,crown\ns,ksi", [T, STRESS / 6.894757], []),
        ("Step,time,crown", [np.arange(len(T)), T, STRESS * 1e6], ["--unit", "Pa"]),
        ("x,crown,at", [T, STRESS, T], ["--time-column", "at", "--column", "crown"]),
        ("time,crown", [T, STRESS + 1], ["--static-stress-mpa", "-1"]),
        ("time,crown", [T, STRESS + 1], ["--static-stress-mpa", "crown=-1"]),
    ],
)
def test_layouts_and_units(assess, header, columns, flags):
    (event,) = assess(header, columns, *flags, "--json").json()["events"]
    assert list(event["points"]) == ["crown"]
    assert event["points"]["crown"]["cumulative_duration_s"] == pytest.approx(EXACT_S, rel=0.005)


def test_the_printed_result(assess):
    flags = "--opposite", "up=down", "--area-m2", "50"
    done = assess("time,up,down,dead", [T, STRESS, -STRESS / 2, T * np.nan], *flags)
    for said in ("needs nonlinear", "fails on area: 50.0 %", "-2.5", "dead: No data", "No static"):
        assert said in done.out
    assert "No event: the highest stress is 0.499 MPa" in assess("t,a", [T, STRESS / 10]).out


def test_a_solvers_changing_step_is_no_gap(assess):
    time_s = np.cumsum(np.tile([0.001, 0.0015, 0.004, 0.001], 500))
    (event,) = assess("t,a", [time_s, burst(time_s, 1, 5.0)], "--json").json()["events"]
    assert event["points"]["a"]["cumulative_duration_s"] == pytest.approx(EXACT_S, rel=0.005)


@pytest.mark.parametrize(
    ("header", "columns", "flags", "status", "said"),
    [
        ("time,a", [T, STRESS * 1e3], [], 1, "Give --unit"),
        ("time,a (kPa)", [T, STRESS], ["--unit", "MPa"], 1, "is in kPa"),
        ("time,a (mm)", [T, STRESS], [], 1, "not a known unit of stress"),
        ("time (h),a", [T, STRESS], [], 1, "in seconds"),
        ("step,a", [T, STRESS], [], 1, "--time-column"),
        ("time,a", [T[::-1], STRESS], [], 1, "must increase"),
        ("time,a", [T, STRESS], ["--area-m2", "b=1"], 2, "no point 'b'"),
        ("time,a", [T, STRESS], ["--area-m2", "-1"], 2, "--area-m2"),
        ("time,a", [T, STRESS], ["--opposite", "a=a"], 2, "itself"),
        ("time,a", [T, STRESS], ["--ratio-limit", "1"], 2, "--ratio-limit"),
    ],
)
def test_refusals(assess, header, columns, flags, status, said):
    done = assess(header, columns, *flags)
    assert (done.status, done.out) == (status, "")
    assert said in done.err
