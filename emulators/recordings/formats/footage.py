"""Reads a video or a folder of images, one grey frame at a time."""

import os
import re
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import cv2
import numpy as np

from emulators.world import Frame
from hil.errors import InputError

VIDEOS = {".avi", ".m4v", ".mjpeg", ".mjpg", ".mkv", ".mov", ".mp4", ".mpeg", ".mpg", ".mts", ".ts", ".webm", ".wmv"}
IMAGES = {".bmp", ".jpeg", ".jpg", ".pgm", ".png", ".ppm", ".tif", ".tiff", ".webp"}
SIDES_PX = (32, 8192)


class Footage:
    """`rate_hz` is None when the footage does not say. `count` is a video's own estimate."""

    size_px: tuple[int, int]
    count: int
    rate_hz: float | None = None
    compressed = True
    gap: str | None = None
    """The first picture after which others seem to be missing."""

    def frames(self) -> Iterator[float | None]:
        """Move to each frame in turn, without decoding more than that takes, and give its time if it has one."""
        raise NotImplementedError

    def frame(self) -> Frame | None:
        """The frame moved to; None if it cannot be read or is not the size of the first."""
        raise NotImplementedError

    def name(self) -> str:
        """What to call the frame moved to."""
        raise NotImplementedError

    def _measure(self, path: Path, first: np.ndarray | None) -> None:
        if first is None:
            raise InputError(f"{path}: cannot be decoded: it is damaged, or in a format that OpenCV lacks")
        height, width = first.shape[:2]
        if not SIDES_PX[0] <= min(width, height) <= max(width, height) <= SIDES_PX[1]:
            raise InputError(f"{path}: is {width}×{height}, and a side must be {SIDES_PX[0]} to {SIDES_PX[1]} pixels")
        self.size_px = width, height

    def _grey(self, image: np.ndarray | None) -> Frame | None:
        if image is None or image.shape[1::-1] != self.size_px:
            return None
        if image.ndim == 3:
            image = cv2.cvtColor(image, cv2.COLOR_BGR2GRAY)
        if image.dtype == np.uint8:
            return np.asarray(image, dtype=np.uint8)
        # A thermal camera uses a narrow band of its 16 bits. Counts are kept as they are when the band fits in 8.
        levels = np.nan_to_num(image.astype(np.float32), posinf=0, neginf=0)
        low, extent = levels.min(), np.ptp(levels) or 1.0
        gain = 255 / extent if extent > 255 or image.dtype.kind == "f" else 1.0
        return np.asarray(np.rint((levels - low) * gain), dtype=np.uint8)


def open_footage(path: Path) -> Footage | None:
    """None if `path` is neither a folder nor named as a video is."""
    if path.is_dir():
        return _Folder(path)
    if path.suffix.lower() in IMAGES:
        raise InputError(f"{path}: is one image; give the folder that holds the frames")
    return _Video(path) if path.suffix.lower() in VIDEOS else None


class _Video(Footage):
    def __init__(self, path: Path) -> None:
        # FFmpeg would write its own complaints over the terminal. Damage is reported as a warning instead.
        os.environ.setdefault("OPENCV_FFMPEG_LOGLEVEL", "-8")
        self._path = path
        self._index = 0
        capture = self._open()
        try:
            self._measure(path, capture.read()[1])
            self.count = max(int(capture.get(cv2.CAP_PROP_FRAME_COUNT)), 0)
            rate_hz = capture.get(cv2.CAP_PROP_FPS)
            self.rate_hz = rate_hz if 0 < rate_hz <= 10_000 else None
        finally:
            capture.release()

    def _open(self) -> cv2.VideoCapture:
        level = cv2.utils.logging.setLogLevel(cv2.utils.logging.LOG_LEVEL_SILENT)
        try:
            return cv2.VideoCapture(str(self._path), cv2.CAP_FFMPEG)
        finally:
            cv2.utils.logging.setLogLevel(level)

    def frames(self) -> Iterator[float | None]:
        self._capture = capture = self._open()
        try:
            self._index = 0
            while capture.grab():
                time_s = capture.get(cv2.CAP_PROP_POS_MSEC) / 1000
                yield time_s if time_s > 0 or not self._index else None
                self._index += 1
        finally:
            capture.release()

    def frame(self) -> Frame | None:
        return self._grey(self._capture.retrieve()[1])

    def name(self) -> str:
        return f"frame {self._index + 1}"


class _Folder(Footage):
    def __init__(self, path: Path) -> None:
        self._path = path
        try:
            names = [entry.name for entry in path.iterdir() if entry.suffix.lower() in IMAGES]
        except OSError as error:
            raise InputError(f"{path}: cannot be read: {error.strerror}") from error
        self._names = sorted((name for name in names if not name.startswith(".")), key=_by_number)
        if not self._names:
            raise InputError(f"{path}: holds no images ({', '.join(sorted(IMAGES))})")
        self.count = len(self._names)
        self.compressed = self._names[0].lower().endswith((".jpg", ".jpeg", ".webp"))
        self.gap = _first_gap(self._names)
        self._name = self._names[0]
        self._measure(path / self._name, self._decode())

    def frames(self) -> Iterator[None]:
        for name in self._names:
            self._name = name
            yield None

    def frame(self) -> Frame | None:
        return self._grey(self._decode())

    def name(self) -> str:
        return self._name

    def _decode(self) -> np.ndarray | None:
        try:
            # Through bytes, because OpenCV cannot open every name that the system can.
            return cv2.imdecode(np.fromfile(self._path / self._name, np.uint8), cv2.IMREAD_ANYDEPTH)
        except (OSError, cv2.error):
            return None


def _first_gap(names: list[str]) -> str | None:
    """The first name after which numbers are missing, if the names mostly count up in ones."""
    numbers = [int(digits[-1]) for name in names if (digits := re.findall("[0-9]+", Path(name).stem))]
    steps = [after - before for before, after in pairwise(numbers)]
    if len(numbers) < len(names) or 2 * steps.count(1) <= len(steps):
        return None
    return next((name for name, step in zip(names, steps, strict=False) if step > 1), None)


def _by_number(name: str) -> tuple[list[str | float], str]:
    """Puts frame2 before frame10, and 1.25 before 1.5."""
    parts = re.split(r"([0-9]+(?:\.[0-9]+)?)", name.casefold())
    return [
        part if index % 2 == 0 else float(part) if "." in part else int(part) for index, part in enumerate(parts)
    ], name
