"""Detections as arrays, and how each bias enters them."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from estimators.filters import layout
from estimators.filters.layout import AXES, ORIGIN, ORIGIN_VELOCITY, VALUES, VARIANCES
from estimators.multi_target.kalman import ACROSS, LINE_SIZE, RANGE, RESIDUAL, RESPONSE, UPWARD, linearise, measures
from estimators.registration.parameters import CLOCK, DRIFT, OFFSET, PARAMETERS, POSITION, SCALE
from hil.compiled import inner_kernel, kernel
from hil.frames import Array

# A line of `compare` holds six slopes by the state, the residual, and then a slope by each of its sensor's biases.
BY_BIAS = RESIDUAL + 1
_WIDTH = BY_BIAS + len(PARAMETERS)


class Detections(NamedTuple):
    """Detections whose targets are known, in any order. `rows` are in the layout of `estimators.filters.layout`."""

    time_s: Array
    sensor: NDArray[np.int64]
    target: NDArray[np.int64]
    rows: Array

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
        return cls(time.astype(float), sensors.astype(np.int64), targets.astype(np.int64), rows)

    def select(self, which: NDArray[np.int64] | NDArray[np.bool_]) -> "Detections":
        return Detections(self.time_s[which], self.sensor[which], self.target[which], self.rows[which])

    def corrected(self, biases: Array) -> "Detections":
        """The detections with a table of biases taken out."""
        time, rows = self.time_s.copy(), self.rows.copy()
        _correct(time, rows, self.sensor, biases)
        return self._replace(time_s=time, rows=rows)


@inner_kernel
def _angles(row: Array) -> tuple[float, float]:
    """The azimuth and elevation of a row's axes, which stay defined straight overhead."""
    azimuth = math.atan2(-row[AXES + 4], row[AXES + 3]) % math.tau
    return azimuth, math.atan2(row[AXES + 2], row[AXES + 8]) if measures(row, UPWARD) else 0.0


@kernel
def _correct(time: Array, rows: Array, sensors: NDArray[np.int64], biases: Array) -> None:
    for k in range(len(rows)):
        row, bias = rows[k], biases[sensors[k]]
        ahead = (bias[CLOCK] + bias[DRIFT] * time[k]) / (1 + bias[DRIFT])
        time[k] -= ahead
        for i in range(3):
            row[ORIGIN + i] -= bias[POSITION + i] + ahead * row[ORIGIN_VELOCITY + i]
        row[VALUES + RANGE] = (row[VALUES + RANGE] - bias[OFFSET + RANGE]) / (1 + bias[SCALE + RANGE])
        reported, elevation = _angles(row)
        azimuth = (reported - bias[OFFSET]) % math.tau / (1 + bias[SCALE])
        if measures(row, UPWARD):
            elevation = (elevation - bias[OFFSET + UPWARD]) / (1 + bias[SCALE + UPWARD])
            sa, ca, se, ce = math.sin(azimuth), math.cos(azimuth), math.sin(elevation), math.cos(elevation)
            for i, value in enumerate((ce * sa, ce * ca, se, ca, -sa, 0.0, -se * sa, -se * ca, ce)):
                row[AXES + i] = value
        else:
            # An azimuth alone turns about its sensor's own vertical.
            s, c = math.sin(azimuth - reported), math.cos(azimuth - reported)
            for i in range(AXES, AXES + 3):
                row[i], row[i + 3] = c * row[i] + s * row[i + 3], c * row[i + 3] - s * row[i]


def compare(corrected: Detections, states: Array, biases: Array) -> Array:
    """Four whitened lines for each corrected detection, against its target's position and velocity at that time."""
    out = np.empty((len(states), 4, _WIDTH))
    _compare(corrected.time_s, corrected.rows, corrected.sensor, states, biases, np.empty((4, LINE_SIZE)), out)
    return out


@kernel
def _compare(
    time: Array, rows: Array, sensors: NDArray[np.int64], states: Array, biases: Array, lines: Array, out: Array
) -> None:
    for k in range(len(rows)):
        row, state, bias = rows[k], states[k], biases[sensors[k]]
        linearise(row, state, 0.0, lines)
        # Slopes are taken at the path's values. At the measured ones, noise would pass for a scale error.
        east, north, up = state[0] - row[ORIGIN], state[1] - row[ORIGIN + 1], state[2] - row[ORIGIN + 2]
        level = math.sqrt(east * east + north * north)
        azimuth = _angles(row)[0]
        azimuth += (math.atan2(east, north) - azimuth + math.pi) % math.tau - math.pi
        values = azimuth, math.atan2(up, level), math.sqrt(level * level + up * up)
        for line in range(4):
            for i in range(BY_BIAS):
                out[k, line, i] = lines[line, i]
            by_time = 0.0
            for i in range(3):
                slope = lines[line, RESPONSE + i] / (1 + bias[SCALE + i])
                if i == ACROSS and measures(row, UPWARD):
                    slope *= math.cos(values[UPWARD])
                out[k, line, BY_BIAS + OFFSET + i] = slope
                out[k, line, BY_BIAS + SCALE + i] = slope * values[i]
                out[k, line, BY_BIAS + POSITION + i] = lines[line, i]
                by_time -= lines[line, i] * (state[3 + i] - row[ORIGIN_VELOCITY + i]) / (1 + bias[DRIFT])
            out[k, line, BY_BIAS + CLOCK] = by_time
            out[k, line, BY_BIAS + DRIFT] = by_time * time[k]
