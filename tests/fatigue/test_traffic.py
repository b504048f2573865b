import numpy as np
import pytest
import rainflow
from pytest import approx

from strainwatch.fatigue import lorries
from strainwatch.fatigue.traffic import influence_bands, passage
from strainwatch.schemas.errors import UsageError


@pytest.mark.parametrize(("mix", "weight_kn"), [("long", 445), ("medium", 407), ("local", 317)])
def test_fifth_power_mean_weight_of_each_mix(mix, weight_kn):
    traffic = lorries.model_4(1, lorries.MIXES_PERCENT[mix])
    moment = sum(share * sum(lorry.axle_loads_kn) ** 5 for lorry, share in traffic.items())
    assert moment**0.2 == approx(weight_kn, abs=0.6)


def test_model_3_on_a_simple_span_gives_the_moment_worked_by_hand():
    bands = influence_bands(lorries.model_3(1000), [0, 10, 20], [[0, 5, 0]])
    assert bands.ranges_mpa == approx([120 * (4.4 + 5 + 2 + 1.4)])
    assert bands.means_mpa == approx(bands.ranges_mpa / 2)
    assert bands.counts.tolist() == [1000]


def test_a_short_line_gives_a_cycle_for_each_axle():
    traffic = lorries.model_4(100, [0, 0, 100, 0, 0])
    bands = influence_bands(traffic, [0, 0.5, 1], [[0, 1, 0], [0, -0.5, 0]], [80, 20])
    assert bands.ranges_mpa == approx([150, 90, 90, 90, 70, 75, 45, 45, 45, 35])
    assert bands.counts == approx([80] * 5 + [20] * 5)


def test_a_jump_is_met_from_both_sides():
    axle = lorries.Lorry("one axle", (), (100,), ("A",))
    assert passage(axle, [0, 4, 4, 10], [0, -0.4, 0.6, 0]) == approx([0, 0, -40, 60, 0, 0])
    assert passage(axle, [0, 3], [1, 0]) == approx([0, 100, 0, 0])


def test_the_second_lorry_of_model_3():
    line = ([0, 100], [[1, 1]])
    assert influence_bands(lorries.model_3(1, 40), *line).ranges_mpa == approx([480 + 144])
    assert influence_bands(lorries.model_3(1, 200), *line).ranges_mpa == approx([480, 144])
    with pytest.raises(UsageError, match="40"):
        lorries.model_3(1, 39)


@pytest.mark.parametrize("lorry", lorries.MODEL_4, ids=lambda lorry: lorry.name)
@pytest.mark.parametrize("direction", [1, -1])
def test_against_driving_in_small_steps(lorry, direction):
    positions = np.arange(13) * 1.5
    line = np.r_[0, np.random.default_rng(4).normal(0, 0.2, 11), 0]
    front = np.arange(-10, 400) / 10
    behind = np.cumsum([0, *lorry.spacings_m])
    history = np.interp(front[:, None] - behind, positions, line) @ lorry.axle_loads_kn
    loop = np.roll(history, -history.argmax())
    cycles = list(rainflow.extract_cycles([*loop, loop[0]]))
    bands = influence_bands({lorry: 1}, direction * positions, [line])
    for power in (1, 3):
        expected = sum(count * size**power for size, _, count, *_ in cycles)
        assert bands.counts @ bands.ranges_mpa**power == approx(expected)


@pytest.mark.parametrize("positions", [[0, 2, 1], [1, 1, 1]])
def test_positions_must_be_in_order(positions):
    with pytest.raises(UsageError, match="order of driving"):
        passage(lorries.MODEL_3, positions, [0, 1, 0])
