"""The weights that make a stress out of channels."""

import math

import numpy as np

from strainwatch.schemas.stress import Rosette, StressSettings


def channel_weights(settings: StressSettings) -> tuple[str, tuple[str, ...], list[list[float]]]:
    """The key that names the channels, their names, and weights on their uniaxial stresses.

    There is one row of weights, or three for a principal stress: σx, σy and τxy.
    """
    if settings.rosette:
        rows = _rosette_weights(settings.rosette, settings.poisson_ratio or 0.0)
        return "rosette", settings.rosette.channels, rows
    if settings.hot_spot:
        at_mm = settings.hot_spot.distances_mm
        # Lagrange's polynomial through the gauges, at the toe.
        row = [math.prod(far / (far - own) for far in at_mm if far != own) for own in at_mm]
        return "hot_spot", settings.hot_spot.channels, [row]
    if settings.channels:
        return "channels", tuple(settings.channels), [list(settings.channels.values())]
    return "channel", (str(settings.channel),), [[1.0]]


def _along(angle_deg: float) -> list[float]:
    """Give the weights that take a plane tensor (xx, yy, xy) to its normal component at an angle."""
    cos, sin = math.cos(math.radians(angle_deg)), math.sin(math.radians(angle_deg))
    return [cos * cos, sin * sin, 2 * sin * cos]


def _rosette_weights(rosette: Rosette, poisson: float) -> list[list[float]]:
    to_strains = np.linalg.inv([_along(angle) for angle in rosette.angles_deg])
    hooke = np.array([[1, poisson, 0], [poisson, 1, 0], [0, 0, 1 - poisson]]) / (1 - poisson**2)
    rows = hooke @ to_strains
    if rosette.direction_deg is not None:
        double = math.radians(2 * rosette.direction_deg)
        shear = [-math.sin(double) / 2, math.sin(double) / 2, math.cos(double)]
        wanted = shear if rosette.stress == "shear" else _along(rosette.direction_deg)
        rows = np.array([wanted]) @ rows
    # The last bits differ between linear-algebra libraries and must not reach a fingerprint.
    return (rows.round(12) + 0.0).tolist()
