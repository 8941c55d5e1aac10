"""Reduces a frame to centroids. It is given the pixels and nothing else."""

import math
from collections.abc import Iterator

import cv2
import numpy as np

from emulators.imager.blobs import SPAN_SIGMAS, screen_tiles, weigh_blob
from emulators.world import Frame
from hil.messages import Centroid

_MOST_CENTROIDS = 64
# Outlying pixels within two of one another belong to one blob.
_JOIN = np.ones((3, 3), np.uint8)

# Left, top, right, bottom, and the background's level and deviation there.
_Blob = tuple[int, int, int, int, float, float]


class Detector:
    """Finds bright and dark blobs up to `largest_px` wide, by a threshold that adapts to local noise and clutter."""

    def __init__(self, size_px: tuple[int, int], threshold_sigma: float = 6.0, largest_px: int | None = None) -> None:
        width, height = self._size_px = size_px
        self._largest_px = largest_px or max(128, height // 4)
        self._tile = self._largest_px // 4
        self._threshold_sigma = float(threshold_sigma)
        self._limits = np.zeros((3, math.ceil(height / self._tile), math.ceil(width / self._tile)), np.int16)

    def compile(self) -> None:
        frame = np.zeros(self._size_px[::-1], np.uint8)
        self.detect(frame)
        weigh_blob(frame, 8, 8, 9, 9, 0.0, 1.0, self._largest_px)

    def detect(self, frame: Frame) -> tuple[Centroid, ...]:
        """The centroids in an 8-bit grey frame, strongest first."""
        screen_tiles(frame, self._tile, self._threshold_sigma, self._limits)
        found = []
        taken: list[list[int]] = []
        blobs = sorted(self._blobs(frame), key=lambda blob: (blob[0] - blob[2]) * (blob[3] - blob[1]))
        for blob in blobs[: 4 * _MOST_CENTROIDS]:
            u, v = (blob[0] + blob[2]) / 2, (blob[1] + blob[3]) / 2
            # A faint target breaks into specks, which all grow into the same box.
            if any(left <= u <= right and top <= v <= bottom for left, top, right, bottom in taken):
                continue
            u, v, sigma_px, strength, *box = weigh_blob(frame, *blob, self._largest_px)
            taken.append(box)
            if strength:
                found.append((strength, Centroid(u, v, sigma_px)))
        found.sort(key=lambda pair: -pair[0])
        return tuple(centroid for _, centroid in found[:_MOST_CENTROIDS])

    def _blobs(self, frame: Frame) -> Iterator[_Blob]:
        tile, (flags, floors, ceilings) = self._tile, self._limits
        for column, row, columns, rows in _boxes(flags.astype(np.uint8)):
            tiles = [(i, j) for i in range(row, row + rows) for j in range(column, column + columns) if flags[i, j]]
            floor, ceiling = min(floors.item(at) for at in tiles), max(ceilings.item(at) for at in tiles)
            left, top = column * tile, row * tile
            patch = frame[top : top + rows * tile, left : left + columns * tile]
            outliers = cv2.dilate(cv2.bitwise_not(cv2.inRange(patch, floor, ceiling)), _JOIN)
            spread = (ceiling - floor) / (2 * max(self._threshold_sigma, SPAN_SIGMAS / 2))
            for x, y, width, height in _boxes(outliers):
                yield left + x, top + y, left + x + width, top + y + height, (floor + ceiling) / 2, spread


def _boxes(mask: np.ndarray) -> list[cv2.typing.Rect]:
    contours, _ = cv2.findContours(mask, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)
    return [cv2.boundingRect(contour) for contour in contours]
