"""Stone Soup's extended Kalman filter on bearings, with a constant-velocity model."""

import datetime
import math
from collections.abc import Iterable

import numpy as np
from stonesoup.models.measurement.nonlinear import CartesianToElevationBearing
from stonesoup.models.transition.linear import CombinedLinearGaussianTransitionModel, ConstantVelocity
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.types.angle import Bearing, Elevation
from stonesoup.types.detection import Detection
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.state import GaussianState
from stonesoup.updater.kalman import ExtendedKalmanUpdater

from hil.frames import Array, Vector

_EPOCH = datetime.datetime(2000, 1, 1)
# Its state interleaves position and velocity.
_ORDER = [0, 3, 1, 4, 2, 5]


def sensor_model(origin_m: Vector, sigma_azimuth: float, sigma_elevation: float) -> CartesianToElevationBearing:
    noise = np.diag([sigma_elevation**2, sigma_azimuth**2])
    return CartesianToElevationBearing(
        ndim_state=6, mapping=(0, 2, 4), noise_covar=noise, translation_offset=np.reshape(origin_m, (3, 1))
    )


def detection(time_s: float, azimuth: float, elevation: float, model: CartesianToElevationBearing) -> Detection:
    """Its bearing runs anticlockwise from east."""
    when = _EPOCH + datetime.timedelta(seconds=time_s)
    return Detection([Elevation(elevation), Bearing(math.pi / 2 - azimuth)], timestamp=when, measurement_model=model)


def track(time_s: float, state: Array, covariance: Array, noise: float, detections: Iterable[Detection]) -> Array:
    """The position after each detection."""
    predictor = KalmanPredictor(CombinedLinearGaussianTransitionModel([ConstantVelocity(noise)] * 3))
    # Left to itself, its covariance loses symmetry, and on the real flight it diverges within 25 s.
    updater = ExtendedKalmanUpdater(None, force_symmetric_covariance=True)
    belief = GaussianState(
        state[_ORDER], covariance[np.ix_(_ORDER, _ORDER)], _EPOCH + datetime.timedelta(seconds=time_s)
    )
    positions = []
    for found in detections:
        belief = updater.update(SingleHypothesis(predictor.predict(belief, timestamp=found.timestamp), found))
        positions.append(belief.state_vector[::2, 0])
    return np.array(positions, dtype=float)
