"""Positions on the Earth, which is taken to be a sphere. They are given in degrees."""

import math

import numpy as np

from .jit import helper, inlined
from .values import as_float, is_number

EARTH_RADIUS_M = 6_371_008.8
RADIANS = math.pi / 180  # in a degree


@inlined
def is_position(latitude_kind: int, latitude: int, longitude_kind: int, longitude: int) -> bool:
    return (
        is_number(latitude_kind)
        and is_number(longitude_kind)
        and abs(as_float(latitude_kind, latitude)) <= 90
        and abs(as_float(longitude_kind, longitude)) <= 360
    )


@helper
def metres(
    latitude: float, longitude: float, other_latitude: float, other_longitude: float
) -> float:
    """Return the distance, to the millimetre."""
    north, other_north = latitude * RADIANS, other_latitude * RADIANS
    along = math.sin((north - other_north) / 2)
    across = math.sin((longitude * RADIANS - other_longitude * RADIANS) / 2)
    haversine = along * along + math.cos(north) * math.cos(other_north) * (across * across)
    return np.rint(2 * EARTH_RADIUS_M * math.asin(math.sqrt(min(haversine, 1.0))) * 1000) / 1000


@inlined
def latitudes_within(distance_m: float) -> float:
    """Return by how many degrees the latitudes within a distance can differ, or a little more."""
    degrees = (max(distance_m, 0.0) + 0.001) / EARTH_RADIUS_M / RADIANS * (1 + 1e-9)
    return degrees if degrees < 90 else 180.0


@helper
def longitudes_within(distance_m: float, latitude: float) -> float:
    """Do the same for longitudes. Near a pole, any longitude is within the distance."""
    degrees = latitudes_within(distance_m)
    if abs(latitude) + 1.001 * degrees >= 90:
        return 180.0
    sine = min(math.sin(degrees * RADIANS) / math.cos(latitude * RADIANS) * (1 + 1e-5), 1.0)
    return math.asin(sine) / RADIANS + 1e-10
