"""Detections as arrays, and how each bias enters them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from estimators.filters import layout
from estimators.filters.layout import AXES, ORIGIN, ORIGIN_VELOCITY, VALUES, VARIANCES
from estimators.multi_target.kalman import LINE_SIZE, RANGE, RESIDUAL, RESPONSE, UPWARD, linearise, measures
from estimators.registration.parameters import CLOCK, DRIFT, OFFSET, PARAMETERS, POSITION, SCALE
from estimators.sight.axes import cross, dot, own_angles, rotated
from hil.compiled import inner_kernel, kernel
from hil.frames import UP, ZERO, Array, Vector
from hil.messages import NORTH, Sightings

# A line of `compare` holds six slopes by the state, the residual, and then a slope by each of its sensor's biases.
BY_BIAS = RESIDUAL + 1
_WIDTH = BY_BIAS + len(PARAMETERS)

# A frame holds the axes in which a sensor's angles are biased, forward and then up, and their rate of turn.
_FORWARD, _UP, _TURN = 0, 3, 6
WORLD_FRAME = (*NORTH, *UP, *ZERO)


def frame_of(seen: Sightings) -> tuple[float, ...]:
    return *seen.forward, *seen.up, *seen.turn_rate


class Detections(NamedTuple):
    """Detections whose targets are known, in any order.

    `rows` are in the layout of `estimators.filters.layout`, and each of `frames` is as `frame_of` makes it.
    """

    time_s: Array
    sensor: NDArray[np.int64]
    target: NDArray[np.int64]
    rows: Array
    frames: Array

    @classmethod
    def of(
        cls,
        time_s: ArrayLike,
        sensor: ArrayLike,
        target: ArrayLike,
        origin_m: ArrayLike,
        *,
        azimuth: ArrayLike,
        sigma_angle: ArrayLike,
        elevation: ArrayLike = math.nan,
        range_m: ArrayLike = math.nan,
        sigma_m: ArrayLike = 0.0,
        sigma_origin_m: ArrayLike = 0.0,
    ) -> "Detections":
        """Detections from arrays that broadcast together, `origin_m` with a last axis of three.

        Sensors are numbered from zero, and targets by any integers. Angles are the world's, and `sigma_angle` is for
        the azimuth and for the elevation. An elevation or a range is NaN where it was not measured.
        """
        east, north, up = np.moveaxis(np.asarray(origin_m, dtype=float), -1, 0)
        given = time_s, sensor, target, east, north, up, azimuth, elevation, range_m, sigma_angle, sigma_m
        time, sensors, targets, east, north, up, az, el, distance, sigma, sigma_range, sigma_origin = (
            array.ravel() for array in np.broadcast_arrays(*given, sigma_origin_m)
        )
        if not np.isfinite([time, east, north, up, az, sigma]).all() or (sensors < 0).any():
            raise ValueError("times, origins, azimuths and their deviations must be finite, and no sensor negative")
        sa, ca, se, ce = np.sin(az), np.cos(az), np.sin(np.nan_to_num(el)), np.cos(np.nan_to_num(el))
        rows = np.zeros((len(time), layout.MEASUREMENT_SIZE))
        rows[:, ORIGIN : ORIGIN + 3] = np.column_stack((east, north, up))
        rows[:, AXES:VALUES] = np.column_stack((ce * sa, ce * ca, se, ca, -sa, 0 * sa, -se * sa, -se * ca, ce))
        rows[:, VALUES:VARIANCES] = np.column_stack((0 * az, 0 * el, distance, math.nan * az))
        rows[:, VARIANCES : VARIANCES + 3] = np.column_stack((sigma * ce, sigma, sigma_range)) ** 2
        rows[:, layout.ORIGIN_VARIANCE] = sigma_origin**2
        frames = np.tile(WORLD_FRAME, (len(time), 1))
        return cls(time.astype(float), sensors.astype(np.int64), targets.astype(np.int64), rows, frames)

    @classmethod
    def joined(cls, parts: Sequence["Detections"]) -> "Detections":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @property
    def moving(self) -> NDArray[np.bool_]:
        """Which were made by a sensor that was travelling or turning."""
        return np.count_nonzero(np.hstack((self.rows[:, ORIGIN_VELOCITY:AXES], self.frames[:, _TURN:])), axis=1) > 0

    def select(self, which: NDArray[np.int64] | NDArray[np.bool_]) -> "Detections":
        return Detections._make(column[which] for column in self)

    def corrected(self, biases: Array) -> "Detections":
        """The detections with a table of biases taken out."""
        time, rows, frames = self.time_s.copy(), self.rows.copy(), self.frames.copy()
        _correct(time, rows, frames, self.sensor, biases)
        return self._replace(time_s=time, rows=rows, frames=frames)


@inner_kernel
def _at(values: Array, first: int) -> Vector:
    return values[first], values[first + 1], values[first + 2]


@inner_kernel
def _put(values: Array, first: int, vector: Vector) -> None:
    values[first], values[first + 1], values[first + 2] = vector


@kernel
def _correct(time: Array, rows: Array, frames: Array, sensors: NDArray[np.int64], biases: Array) -> None:
    for k in range(len(rows)):
        row, frame, bias = rows[k], frames[k], biases[sensors[k]]
        ahead = (bias[CLOCK] + bias[DRIFT] * time[k]) / (1 + bias[DRIFT])
        time[k] -= ahead
        for i in range(3):
            row[ORIGIN + i] -= bias[POSITION + i] + ahead * row[ORIGIN_VELOCITY + i]
        row[VALUES + RANGE] = (row[VALUES + RANGE] - bias[OFFSET + RANGE]) / (1 + bias[SCALE + RANGE])
        forward, up, turn = _at(frame, _FORWARD), _at(frame, _UP), _at(frame, _TURN)
        azimuth, elevation, right = own_angles(_at(row, AXES), forward, up)
        swing = azimuth - (azimuth - bias[OFFSET]) % math.tau / (1 + bias[SCALE])
        lift = (elevation - bias[OFFSET + UPWARD]) / (1 + bias[SCALE + UPWARD]) - elevation
        # A row's three axes turn together, so that its covariance still belongs to them.
        for i in range(AXES, VALUES, 3):
            axis = rotated(_at(row, i), right, lift if measures(row, UPWARD) else 0.0)
            _put(row, i, rotated(rotated(axis, up, swing), turn, -ahead))
        _put(frame, _FORWARD, rotated(forward, turn, -ahead))
        _put(frame, _UP, rotated(up, turn, -ahead))


def compare(corrected: Detections, states: Array, biases: Array) -> Array:
    """Four whitened lines for each corrected detection, against its target's position and velocity at that time."""
    out, (time, sensors, _, rows, frames) = np.empty((len(states), 4, _WIDTH)), corrected
    _compare(time, rows, frames, sensors, states, biases, np.empty((4, LINE_SIZE)), out)
    return out


@kernel
def _compare(
    time: Array,
    rows: Array,
    frames: Array,
    sensors: NDArray[np.int64],
    states: Array,
    biases: Array,
    lines: Array,
    out: Array,
) -> None:
    for k in range(len(rows)):
        row, state, bias = rows[k], states[k], biases[sensors[k]]
        forward, up, turn = _at(frames[k], _FORWARD), _at(frames[k], _UP), _at(frames[k], _TURN)
        linearise(row, state, 0.0, lines)
        # Slopes are taken at the path's values, and an angle's as the move of the target that would look the same.
        # With any of the measured values in them, noise would pass for information.
        offset = state[0] - row[ORIGIN], state[1] - row[ORIGIN + 1], state[2] - row[ORIGIN + 2]
        azimuth, elevation, right = own_angles(offset, forward, up)
        reported = own_angles(_at(row, AXES), forward, up)[0]
        azimuth = reported + (azimuth - reported + math.pi) % math.tau - math.pi
        values = azimuth, elevation, math.sqrt(dot(offset, offset))
        swung, lifted, turned = cross(offset, up), cross(right, offset), cross(turn, offset)
        for line in range(4):
            for i in range(BY_BIAS):
                out[k, line, i] = lines[line, i]
            by_angle = _at(lines[line], 0) if line < RANGE else (0.0, 0.0, 0.0)
            by_elevation = dot(by_angle, lifted) if measures(row, UPWARD) else 0.0
            slopes = dot(by_angle, swung), by_elevation, lines[line, RESPONSE + RANGE]
            by_time = dot(by_angle, turned)
            for i in range(3):
                slope = slopes[i] / (1 + bias[SCALE + i])
                out[k, line, BY_BIAS + OFFSET + i] = slope
                out[k, line, BY_BIAS + SCALE + i] = slope * values[i]
                out[k, line, BY_BIAS + POSITION + i] = lines[line, i]
                by_time -= lines[line, i] * (state[3 + i] - row[ORIGIN_VELOCITY + i])
            out[k, line, BY_BIAS + CLOCK] = by_time / (1 + bias[DRIFT])
            out[k, line, BY_BIAS + DRIFT] = by_time / (1 + bias[DRIFT]) * time[k]
