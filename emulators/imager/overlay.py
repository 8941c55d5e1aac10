"""A frame as people look at it."""

from collections.abc import Iterable

import cv2
import numpy as np

from emulators.world import Frame
from hil.messages import Centroid

_ORANGE = (0, 160, 255)


def marked(frame: Frame, centroids: Iterable[Centroid], width_px: int = 640) -> np.ndarray:
    """A colour copy at most `width_px` wide, with an open cross on each centroid."""
    scale = min(width_px / frame.shape[1], 1.0)
    small = frame if scale == 1 else cv2.resize(frame, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
    picture = cv2.cvtColor(small, cv2.COLOR_GRAY2BGR)
    for centroid in centroids:
        u, v = (round((at + 0.5) * scale - 0.5) for at in (centroid.u_px, centroid.v_px))
        for du, dv in ((1, 0), (-1, 0), (0, 1), (0, -1)):
            cv2.line(picture, (u + 8 * du, v + 8 * dv), (u + 30 * du, v + 30 * dv), _ORANGE, 2)
    return picture
