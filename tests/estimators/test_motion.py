import numpy as np
import pytest
from filterpy.common import Q_continuous_white_noise, kinematic_kf

from estimators.motion import Motion


@pytest.mark.parametrize("axes", [2, 3])
def test_a_step_matches_filterpy(axes):
    random = np.random.default_rng(1)
    root, state, measured = random.normal(size=(2 * axes, 2 * axes)), random.normal(size=2 * axes), np.ones(axes)
    oracle = kinematic_kf(axes, 1, dt=0.7, dim_z=axes, order_by_dim=False)
    oracle.x, oracle.P = state, root @ root.T
    oracle.Q = Q_continuous_white_noise(2, 0.7, 3.0, block_size=axes, order_by_dim=False)
    oracle.H = np.eye(axes, 2 * axes)
    oracle.predict()
    oracle.update(measured)

    predicted = Motion(state, root @ root.T).after(0.7, process_noise=3.0)
    corrected = predicted.corrected(measured, oracle.R)
    assert predicted.gain(oracle.R) == pytest.approx(oracle.K)
    assert corrected.state == pytest.approx(oracle.x)
    assert corrected.covariance == pytest.approx(oracle.P)
