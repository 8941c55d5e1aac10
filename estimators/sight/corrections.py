"""Takes estimated biases out of sightings."""

import math

from msgspec.structs import replace

from estimators.sight.axes import cross, mixed, own_angles, rotated
from hil.clock import nanoseconds, seconds
from hil.frames import UP, ZERO, Vector, bearing, direction, vector
from hil.messages import NORTH, Bias, Sighting, Sightings


def corrected(seen: Sightings, bias: Bias) -> Sightings:
    """`seen` as the sensor would have reported it without `bias`."""
    bias = bias.correction or bias
    stamp = seen.stamp - nanoseconds(bias.clock_s)
    stamp -= round(stamp * bias.drift / (1 + bias.drift))
    # A moving sensor's place and axes were looked up for the wrong time.
    ahead_s = seconds(seen.stamp - stamp)
    places = zip(seen.origin_m, bias.position_m, seen.origin_velocity_mps, strict=True)
    origin_m = vector([said - offset - ahead_s * speed for said, offset, speed in places])
    if (seen.forward, seen.up, seen.turn_rate) == (NORTH, UP, ZERO):
        sightings = tuple(_corrected(sighting, bias) for sighting in seen.sightings)
        return replace(seen, stamp=stamp, origin_m=origin_m, sightings=sightings)
    forward, up = (rotated(axis, seen.turn_rate, -ahead_s) for axis in (seen.forward, seen.up))
    own = (_corrected(_in_own_axes(sighting, seen.forward, seen.up), bias) for sighting in seen.sightings)
    sightings = tuple(_in_the_world(sighting, forward, up) for sighting in own)
    return replace(seen, stamp=stamp, origin_m=origin_m, sightings=sightings, forward=forward, up=up)


def _corrected(sighting: Sighting, bias: Bias) -> Sighting:
    azimuth, elevation, range_m = sighting.azimuth, sighting.elevation, sighting.range_m
    return replace(
        sighting,
        azimuth=None if azimuth is None else (azimuth - bias.azimuth) % math.tau / (1 + bias.azimuth_scale),
        elevation=None if elevation is None else (elevation - bias.elevation) / (1 + bias.elevation_scale),
        range_m=None if range_m is None else (range_m - bias.range_m) / (1 + bias.range_scale),
    )


def _in_own_axes(sighting: Sighting, forward: Vector, up: Vector) -> Sighting:
    azimuth, elevation, _ = own_angles(vector(direction(sighting.azimuth or 0, sighting.elevation or 0)), forward, up)
    return replace(sighting, azimuth=azimuth, elevation=None if sighting.elevation is None else elevation)


def _in_the_world(sighting: Sighting, forward: Vector, up: Vector) -> Sighting:
    aside, ahead, above = vector(direction(sighting.azimuth or 0, sighting.elevation or 0))
    ray = mixed(forward, ahead, cross(forward, up), aside)
    if sighting.elevation is None and abs(up[2]) > 0.1:
        # As in the line-of-sight stage, an azimuth alone is that of the level ray in its plane.
        above = -ray[2] / up[2]
    azimuth, elevation = bearing(mixed(ray, 1.0, up, above))
    return replace(sighting, azimuth=azimuth, elevation=None if sighting.elevation is None else elevation)
