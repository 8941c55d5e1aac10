import math

import numpy as np
import pymap3d
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from hil.frames import attitude, bearing, direction, geodetic_site, in_body, pan_tilt, sight_axes, turned, wrap

angles = st.floats(-7, 7)


@given(angles, angles, angles)
def test_rotations_are_scipys_yaw_pitch_roll(yaw, pitch, roll):
    expected = Rotation.from_euler("ZYX", [yaw, pitch, roll]).as_matrix()
    np.testing.assert_allclose(turned(yaw, pitch, roll), expected, atol=1e-12)
    north, east, down = expected
    np.testing.assert_allclose(attitude(yaw, pitch, roll), [east, north, -down], atol=1e-12)
    np.testing.assert_allclose(in_body(expected, 1.0, 2.0, 3.0), expected.T @ [1, 2, 3], atol=1e-12)


def test_signs():
    np.testing.assert_allclose(attitude(math.pi / 2, 0)[:, 0], [1, 0, 0], atol=1e-12)
    assert attitude(0, 0.1)[2, 0] > 0, "pitch raises the nose"
    assert attitude(0, 0, 0.1)[2, 1] < 0, "roll lowers the right side"
    assert pan_tilt((1.0, 1.0, -math.sqrt(2))) == pytest.approx((math.pi / 4, math.pi / 4))


@given(st.floats(0, 6.28), st.floats(-1.57, 1.57))
def test_bearings_agree_with_pymap3d(azimuth, elevation):
    offset = 1000 * direction(azimuth, elevation)
    np.testing.assert_allclose(offset, pymap3d.aer2enu(azimuth, elevation, 1000, deg=False), atol=1e-9)
    assert wrap(np.subtract(bearing(offset), (azimuth, elevation))) == pytest.approx([0, 0], abs=1e-9)
    np.testing.assert_allclose(
        sight_axes(azimuth, elevation), (attitude(azimuth, elevation) * [1, 1, -1]).T, atol=1e-12
    )


def test_a_difference_across_north_is_small():
    assert wrap(math.radians(1) - math.radians(359)) == pytest.approx(math.radians(2))


def test_a_distant_site_has_its_own_vertical():
    site = geodetic_site((1.0, 0.0, 0.0), (0.0, 0.0, 0.0))
    assert site.position[2] < -900
    np.testing.assert_allclose(
        site.rotation[:, 2], [0, math.sin(math.radians(1)), math.cos(math.radians(1))], atol=1e-12
    )
