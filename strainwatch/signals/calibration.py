"""From readings as logged to strain, temperature or another physical value."""

import numpy as np

from strainwatch.schemas.channel import Calibration
from strainwatch.schemas.units import Unit, find_unit
from strainwatch.signals.sampling import Values


def calibrate(readings: Values, logged_unit: str, calibration: Calibration) -> Values:
    """The values in the calibration's unit; not finite where its formula has no answer."""
    with np.errstate(all="ignore"):
        if calibration.kind == "linear":
            return calibration.gain * (readings - calibration.zero) + calibration.offset
        unit = find_unit(logged_unit)
        assert unit is not None, "a channel checks that its calibrations can read its unit"
        return _FORMULAS[calibration.kind](readings, unit, calibration)


def _bridge(readings: Values, unit: Unit, calibration: Calibration) -> Values:
    ratio = (readings - calibration.zero) * unit.scale
    poisson = calibration.poisson_ratio
    # The ratio is sensitivity × Gε / (1 + bend × Gε) for every circuit.
    sensitivity, bend = {
        "quarter": (1 / 4, 1 / 2),
        "quarter-linear": (1 / 4, 0),
        "half-bending": (1 / 2, 0),
        "half-poisson": ((1 + poisson) / 4, (1 - poisson) / 2),
        "full-bending": (1, 0),
        "full-bending-poisson": ((1 + poisson) / 2, 0),
        "full-poisson": ((1 + poisson) / 2, (1 - poisson) / 2),
    }[str(calibration.circuit)]
    leads = 1 + calibration.lead_resistance_ohm / (calibration.gauge_resistance_ohm or 1)
    return 1e6 * leads / calibration.gauge_factor * ratio / (sensitivity - bend * ratio)


def _vibrating_wire(readings: Values, unit: Unit, calibration: Calibration) -> Values:
    now, zero = readings * unit.scale, calibration.zero * unit.scale
    digits = (now**2 - zero**2) / 1000 if unit.quantity == "frequency" else now - zero
    strain = calibration.microstrain_per_digit * calibration.batch_factor * digits
    # A logger writes 0 where the wire did not answer.
    return np.where(readings > 0, strain, np.nan)


def _fbg(readings: Values, unit: Unit, calibration: Calibration) -> Values:
    strain = (readings - calibration.zero) * (1e6 / calibration.zero / calibration.gauge_factor)
    # An interrogator writes 0 where it found no peak.
    return np.where(readings > 0, strain, np.nan)


def _thermistor(readings: Values, unit: Unit, calibration: Calibration) -> Values:
    a, b, c = calibration.steinhart_hart
    log = np.log(np.where(readings > 0, readings * unit.scale, np.nan))
    return 1 / (a + b * log + c * log**3) - 273.15


_FORMULAS = {
    "bridge": _bridge,
    "vibrating-wire": _vibrating_wire,
    "fbg": _fbg,
    "thermistor": _thermistor,
}
