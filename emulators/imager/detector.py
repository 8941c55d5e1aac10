"""Reduces a frame to centroids. It is given the pixels and nothing else."""

import numpy as np

from emulators.imager.blobs import find_blobs
from emulators.world import Frame
from hil.messages import Centroid

_MOST_BLOBS = 256
_MOST_CENTROIDS = 64
# The least noise to assume. A codec smooths the noise away and leaves blocks and trails, which would all stand out.
_ROUNDING_COUNTS, _ARTEFACT_COUNTS = 0.3, 0.7


class Detector:
    """Finds bright and dark blobs up to `largest_px` wide, by a threshold that adapts to local noise and clutter."""

    def __init__(
        self,
        size_px: tuple[int, int],
        threshold_sigma: float = 6.0,
        largest_px: int | None = None,
        compressed: bool = False,
    ) -> None:
        self.largest_px = largest_px or max(128, size_px[1] // 4)
        self._tile = self.largest_px // 4
        self._threshold_sigma = float(threshold_sigma)
        self._least_margin = max(round(threshold_sigma * (_ARTEFACT_COUNTS if compressed else _ROUNDING_COUNTS)), 2)
        self._found = np.empty((_MOST_BLOBS, 4))

    def compile(self) -> None:
        self.detect(np.zeros((32, 32), np.uint8))

    def detect(self, frame: Frame) -> tuple[Centroid, ...]:
        """The centroids in an 8-bit grey frame, strongest first."""
        count = find_blobs(frame, self._tile, self._threshold_sigma, self._least_margin, self._found)
        blobs = sorted(self._found[:count].tolist(), reverse=True)[:_MOST_CENTROIDS]
        return tuple([Centroid(u, v, sigma_px) for _, u, v, sigma_px in blobs])
