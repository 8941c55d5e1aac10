"""Reads a lens from the files that OpenCV's and ROS's calibration tools write."""

import json
import re
import zipfile
from itertools import accumulate
from pathlib import Path
from typing import Any, NamedTuple

import cv2
import numpy as np

from emulators.recordings.formats.files import Stream
from hil.errors import InputError
from hil.frames import Array

LARGEST_BYTES = 10_000_000
DEEPEST = 50

# Keys without their case and underscores.
_MATRIX = ("cameramatrix", "intrinsicmatrix", "intrinsics", "mtx", "k")
_DISTORTION = ("distortioncoefficients", "distcoeffs", "distcoeff", "distcoefs", "distortion", "dist", "d")
_SIZE = ("imagesize", "resolution", "cameraresolution")
_KEYS = {*_MATRIX, *_DISTORTION, *_SIZE, "imagewidth", "imageheight", "distortionmodel", "fisheyemodel"}


class Calibration(NamedTuple):
    size_px: tuple[int, int] | None
    focal_px: tuple[float, float]
    centre_px: tuple[float, float]
    distortion: tuple[float, ...]


def read_calibration(path: Path) -> Calibration:
    """From OpenCV's FileStorage in YAML, XML or JSON, a ROS camera_info file, plain JSON or NumPy's .npz."""
    entries = _archive_entries(path) if path.suffix.lower() == ".npz" else _text_entries(path)
    model = str(entries.get("distortionmodel", "plumb_bob")).strip()
    if entries.get("fisheyemodel") or model not in ("plumb_bob", "rational_polynomial", "radtan"):
        raise InputError(f"{path}: is for a fisheye lens, and only OpenCV's pinhole model is supported")
    matrix = _numbers(path, entries, _MATRIX, "camera_matrix")
    if matrix is None:
        raise InputError(f"{path}: has no camera_matrix")
    if matrix.size != 9 or min(matrix[0], matrix[4]) < 1 or matrix[[1, 3, 6, 7, 8]].tolist() != [0, 0, 0, 0, 1]:
        raise InputError(f"{path}: camera_matrix must be [[fx, 0, cx], [0, fy, cy], [0, 0, 1]], in pixels")
    distortion = _numbers(path, entries, _DISTORTION, "distortion_coefficients")
    if distortion is None:
        raise InputError(f"{path}: has no distortion_coefficients; write zeros for a lens without distortion")
    if distortion.size not in (0, 4, 5, 8, 12, 14) or distortion[8:].any():
        raise InputError(f"{path}: distortion takes 4, 5 or 8 coefficients; thin-prism and tilt terms must be zero")
    if "imagewidth" in entries:
        entries["imagesize"] = [entries["imagewidth"], entries.get("imageheight")]
    size = _numbers(path, entries, _SIZE, "the image size")
    if size is not None and (size.size != 2 or size.min() < 1):
        raise InputError(f"{path}: the image size must be a width and a height in pixels")
    fx, _, cx, _, fy, cy = matrix[:6].tolist()
    size_px = None if size is None else (int(size[0]), int(size[1]))
    return Calibration(size_px, (fx, fy), (cx, cy), tuple(distortion[:8].tolist()))


def _bare(key: str) -> str:
    return re.sub(r"[\W_]", "", key.lower())


def _numbers(path: Path, entries: dict[str, Any], keys: tuple[str, ...], what: str) -> Array | None:
    key = next((key for key in keys if key in entries), None)
    if key is None:
        return None
    value = entries[key]
    try:
        numbers = np.array(value.get("data") if isinstance(value, dict) else value, dtype=float).ravel()
        if (np.abs(numbers) < 1e9).all():
            return numbers
    except (TypeError, ValueError):
        pass
    raise InputError(f"{path}: {what} must hold finite numbers")


def _archive_entries(path: Path) -> dict[str, Any]:
    try:
        with np.load(path, allow_pickle=False) as archive:
            if sum(member.file_size for member in archive.zip.infolist()) > LARGEST_BYTES:
                raise InputError(f"{path}: larger than the limit of {LARGEST_BYTES / 1e6:g} MB")
            return {_bare(key): archive[key] for key in archive.files if _bare(key) in _KEYS}
    except (OSError, ValueError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"{path}: is not an archive of plain arrays, as numpy.savez writes") from error


def _text_entries(path: Path) -> dict[str, Any]:
    text = "".join(Stream(path, LARGEST_BYTES).text()).strip()
    # OpenCV's parsers recurse without a limit.
    marks = re.findall(r"[\[{]|<\w[^<>]*(?<!/)>|[\]}]|</", text)
    if max(accumulate(-1 if mark in ("]", "}", "</") else 1 for mark in marks), default=0) > DEEPEST:
        raise InputError(f"{path}: nested deeper than the limit of {DEEPEST}")
    if text.startswith("{"):
        try:
            return {_bare(key): value for key, value in json.loads(text).items()}
        except json.JSONDecodeError:
            pass  # OpenCV's own JSON may hold comments, and numbers such as "1."
    elif text.startswith("<"):
        text = re.sub(r"^(<\?xml.*?\?>)?", '<?xml version="1.0"?>', text, count=1)
    else:
        text = "%YAML:1.0\n" + re.sub(r"(?m)^%YAML.*", "", text)
    try:
        storage = cv2.FileStorage(text + "\n", cv2.FILE_STORAGE_READ | cv2.FILE_STORAGE_MEMORY)
        keys = storage.root().keys()
        return {_bare(key): _plain(storage.getNode(key)) for key in keys if _bare(key) in _KEYS}
    except (cv2.error, SystemError) as error:
        found = re.search(r"\((\d+)\): ([^'\n]+)", str(error.__cause__ or error))
        added = text.startswith("%")
        place, cause = (f", line {int(found[1]) - added}", f": {found[2]}") if found else ("", "")
        raise InputError(f"{path}{place}: is not YAML, XML or JSON that OpenCV can read{cause}") from error


def _plain(node: cv2.FileNode) -> Any:
    if node.isMap():
        return _plain(node.getNode("data"))
    if node.isSeq():
        return [_plain(node.at(index)) for index in range(node.size())]
    return node.string() if node.isString() else node.real() if node.isReal() or node.isInt() else None
