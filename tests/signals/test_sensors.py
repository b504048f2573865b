import numpy as np
import pytest

from strainwatch.signals.stress import Series
from tests.signals.helpers import iso, recipe_of, stress_of, times, whole


def microstrain(readings, unit, **calibration):
    channel = {"unit": unit, "calibrations": [calibration]}
    return stress_of(readings, channel=channel).stress_mpa / 0.2


def wheatstone_mv_per_v(arms, strain, lead_share=0.0):
    """Two voltage dividers. `arms` is each arm's strain over the strain measured."""
    a, b, c, d = (1 + lead_share + 2.0 * share * strain for share in arms)
    return 1000 * (a / (a + b) - d / (c + d))


@pytest.mark.parametrize(
    ("circuit", "arms", "published"),
    [
        ("quarter", (1, 0, 0, 0), 0.49950),
        ("half-bending", (1, -1, 0, 0), 1.0),
        ("half-poisson", (1, -0.3, 0, 0), 0.64955),
        ("full-bending", (1, -1, 1, -1), 2.0),
        ("full-bending-poisson", (1, -1, 0.3, -0.3), 1.3),
        ("full-poisson", (1, -0.3, 1, -0.3), 1.29909),
    ],
)
def test_bridges_against_the_circuit(circuit, arms, published):
    strain = np.array([1000e-6, -2500e-6, 0])
    readings = wheatstone_mv_per_v(arms, strain)
    assert readings[0] == pytest.approx(published, abs=6e-6)
    found = microstrain(
        readings + 0.25, "mV/V", kind="bridge", circuit=circuit, gauge_factor=2, zero=0.25
    )
    assert found == pytest.approx(strain * 1e6, abs=1e-6)


def test_the_linear_quarter_bridge_and_lead_wires():
    bridge = {"kind": "bridge", "gauge_factor": 2}
    assert microstrain([5e-4], "V/V", circuit="quarter-linear", **bridge) == pytest.approx([1000])
    reading = wheatstone_mv_per_v((1, 0, 0, 0), 1e-3, lead_share=6 / 120)
    leads = {"lead_resistance_ohm": 6, "gauge_resistance_ohm": 120}
    found = microstrain([reading], "mV/V", circuit="quarter", **bridge, **leads)
    assert found == pytest.approx([1000])


@pytest.mark.parametrize(
    ("unit", "zero", "reading"),
    [("Hz", 800, 900), ("kHz", 0.8, 0.9), ("digits", 640, 810), ("Hz²", 640e3, 810e3)],
)
def test_vibrating_wire(unit, zero, reading):
    sheet = {"microstrain_per_digit": 4.062, "batch_factor": 0.96, "zero": zero}
    found = microstrain([reading, 0], unit, kind="vibrating-wire", **sheet)
    assert found == pytest.approx([4.062 * 0.96 * 170, np.nan], nan_ok=True)


def test_a_grating_shifts_1_209_pm_a_microstrain():
    assert microstrain([1551.209], "nm", kind="fbg", zero=1550) == pytest.approx([1000])


def test_a_thermistor_compensates_a_gauge():
    compensation = {"channel": "T", "apparent_per_degc": 9.4, "reference_degc": 20}
    thermistor = {"unit": "kΩ", "calibrations": [{"kind": "thermistor"}]}
    recipe = recipe_of({"A": {"compensation": compensation}, "T": thermistor})
    time_ns = times(1, 1)
    stress = whole(recipe, A=Series(time_ns, np.array([100.0])), T=Series(time_ns, np.array([3.0])))
    assert stress.stress_mpa / 0.2 == pytest.approx([100 - 9.4 * 4.99], abs=0.05)


def test_calibrations_hold_between_their_dates():
    linear = {"kind": "linear", "to_unit": "MPa"}
    calibrations = [
        {**linear, "gain": 2, "start": iso(1), "end": iso(3)},
        {**linear, "gain": 3, "zero": 4, "offset": 1, "start": iso(4)},
    ]
    stress = stress_of([10] * 6, 1, {"unit": "V", "calibrations": calibrations})
    np.testing.assert_array_equal(stress.stress_mpa, [np.nan, 20, 20, np.nan, 19, 19])
    assert stress.masked == {"no valid calibration": 2}


def combined(readings, **settings):
    time_ns = times(1, 1)
    series = {
        n: Series(time_ns, np.array([v], float)) for n, v in zip("ABC", readings, strict=True)
    }
    return whole(recipe_of({n: {} for n in "ABC"}, **settings), **series).stress_mpa[0]


@pytest.mark.parametrize(
    ("angles_deg", "readings"),
    [([0, 45, 90], [500, 300, -200]), ([0, 60, 120], [500, 104.904, -154.904])],
)
def test_rosettes_against_the_transformation(angles_deg, readings):
    def rosette(**keys):
        keys = {"channels": list("ABC"), "angles_deg": angles_deg, **keys}
        return combined(readings, rosette=keys, poisson_ratio=0.3)

    plate = 0.2 / (1 - 0.3**2)
    shear = 0.2 / 2.6 * 300
    tensor = np.array([[plate * (500 - 60), shear], [shear, plate * (-200 + 150)]])
    for direction_deg in (0, 30, 90, -70):
        cos, sin = np.cos(np.radians(direction_deg)), np.sin(np.radians(direction_deg))
        expected = np.array([[cos, sin], [-sin, cos]]) @ tensor @ [cos, sin]
        found = [rosette(stress=kind, direction_deg=direction_deg) for kind in ("normal", "shear")]
        assert found == pytest.approx(expected, abs=1e-3)
    assert rosette(stress="principal") == pytest.approx(plate * (530.789 - 0.3 * 230.789), abs=1e-3)
    assert rosette(stress="shear", direction_deg=11.599) == pytest.approx(0, abs=2e-3)


@pytest.mark.parametrize(
    ("distances_mm", "published"), [([4, 10], [1.67, -0.67, 0]), ([4, 9, 14], [2.52, -2.24, 0.72])]
)
def test_hot_spot_weights_are_the_published_ones(distances_mm, published):
    hot_spot = {"channels": list("ABC")[: len(distances_mm)], "distances_mm": distances_mm}
    found = [combined(5 * unit, hot_spot=hot_spot) for unit in np.eye(3)]
    assert found == pytest.approx(published, abs=0.004)


def test_the_concentration_factor_leaves_the_static_stress_alone():
    settings = {"concentration_factor": 1.5, "static_stress_mpa": -7}
    assert combined([100, 40, 0], channels_={"A": 1, "B": -0.5}, **settings) == pytest.approx(17)
