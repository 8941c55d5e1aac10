"""Takes estimated biases out of sightings."""

import math

from msgspec.structs import replace

from hil.clock import nanoseconds, seconds
from hil.frames import vector
from hil.messages import Bias, Sighting, Sightings


def corrected(seen: Sightings, bias: Bias) -> Sightings:
    """`seen` as the sensor would have reported it without `bias`."""
    stamp = seen.stamp - nanoseconds(bias.clock_s)
    stamp -= round(stamp * bias.drift / (1 + bias.drift))
    # A moving sensor's place was looked up for the wrong time.
    ahead_s = seconds(seen.stamp - stamp)
    places = zip(seen.origin_m, bias.position_m, seen.origin_velocity_mps, strict=True)
    return replace(
        seen,
        stamp=stamp,
        origin_m=vector([said - offset - ahead_s * speed for said, offset, speed in places]),
        sightings=tuple(_corrected(sighting, bias) for sighting in seen.sightings),
    )


def _corrected(sighting: Sighting, bias: Bias) -> Sighting:
    azimuth, elevation, range_m = sighting.azimuth, sighting.elevation, sighting.range_m
    return replace(
        sighting,
        azimuth=None if azimuth is None else (azimuth - bias.azimuth) % math.tau / (1 + bias.azimuth_scale),
        elevation=None if elevation is None else (elevation - bias.elevation) / (1 + bias.elevation_scale),
        range_m=None if range_m is None else (range_m - bias.range_m) / (1 + bias.range_scale),
    )
