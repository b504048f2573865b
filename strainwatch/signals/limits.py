"""The defaults of the checks and the filter, and how far each of them looks."""

import math
from typing import Final

from strainwatch.schemas.channel import Channel
from strainwatch.schemas.times import SECOND_NS
from strainwatch.schemas.units import find_unit, quantity_of
from strainwatch.signals.sampling import GAP_STEPS

INTERPOLATION_GAP_S = 60
# Hourly weather readings pass, with some jitter.
TEMPERATURE_GAP_S = 3900

MIN_JUMP_STRAIN = 300e-6
# Turns that strain into a stress, where no modulus is given.
_STEEL_MODULUS_MPA = 200_000
# The changes on either side of a jump that it is judged by, and the longest spike.
JUMP_CONTEXT = 8

_STUCK_NS = 180 * SECOND_NS
_STUCK_STEPS = 300
# Slower readings of a massive structure may well stay the same for days.
_SLOWEST_STUCK_STEP_NS = 60 * SECOND_NS
# The rows before a standing value that tell whether it is stuck.
NOISE_ROWS = 128
# Not yet a flag: a value that stands from a window's start, and is stuck only if it was before.
STANDING: Final = "standing"
# The kind of flag on readings that are masked for lying beyond `valid_range`.
OUT_OF_RANGE: Final = "out-of-range"

# The smallest change on the flanks of a flat top, as a share of the smallest jump.
FLANK_SHARE = 1 / 300
FLAT_TOP_LONGEST_NS = SECOND_NS
FLAT_TOP_CONTEXT_NS = 2 * SECOND_NS

# The filter's half length, in periods of its cut-off.
FILTER_PERIODS = 4


def min_jump(
    channel: Channel, modulus_mpa: float | None, strength_mpa: float | None
) -> float | None:
    """The smallest change from one sample to the next that may be a fault.

    By default it is no more than the material's strength, where that is given.
    """
    unit = find_unit(channel.calibrated_unit)
    if channel.quality.min_jump or unit is None:
        return channel.quality.min_jump
    modulus_mpa = modulus_mpa or _STEEL_MODULUS_MPA
    strain = min(MIN_JUMP_STRAIN, (strength_mpa or math.inf) / modulus_mpa)
    per_strain = {"strain": 1.0, "stress": modulus_mpa}.get(unit.quantity)
    return per_strain and strain * per_strain / unit.scale


def stuck_needs_noise(channel: Channel) -> bool:
    """Whether a standing value is stuck only if it began amid noise, and not by its length alone."""
    return not channel.quality.stuck_s and "stuck" not in channel.quality.remove


def stuck_ns(channel: Channel, step_ns: int) -> int:
    """How long a value may stay the same; 0 where that is not checked."""
    if "stuck" not in channel.quality.checks:
        return 0
    if channel.quality.stuck_s:
        return round(channel.quality.stuck_s * SECOND_NS)
    # One digit, so that jitter in the stamps does not move the limit.
    rough_step_ns = int(float(f"{step_ns:.0e}"))
    is_gauge = quantity_of(channel.calibrated_unit) in ("strain", "stress")
    if not is_gauge or rough_step_ns > _SLOWEST_STUCK_STEP_NS:
        return 0
    return max(_STUCK_NS, _STUCK_STEPS * rough_step_ns)


def stuck_hole_ns(limit_ns: int, step_ns: int) -> int:
    """The longest time between valid samples that a stuck stretch goes on through."""
    return max(min(limit_ns // 2, 10 * SECOND_NS), 4 * step_ns)


def checks_reach_ns(channel: Channel, step_ns: int) -> int:
    limit_ns = stuck_ns(channel, step_ns)
    stretch_ns = limit_ns + stuck_hole_ns(limit_ns, step_ns)
    if limit_ns and stuck_needs_noise(channel):
        stretch_ns += math.ceil(NOISE_ROWS * GAP_STEPS * step_ns)
    jump_ns = math.ceil((2 * JUMP_CONTEXT + 2) * GAP_STEPS * step_ns)
    return max(stretch_ns, jump_ns, FLAT_TOP_LONGEST_NS + FLAT_TOP_CONTEXT_NS + SECOND_NS)


def filter_reach_ns(low_pass_hz: float | None, step_ns: int) -> int:
    if low_pass_hz is None:
        return 0
    return math.ceil(GAP_STEPS * (FILTER_PERIODS * SECOND_NS / low_pass_hz + 2 * step_ns))
