"""A video of what an imager saw, with its centroids and the estimators' tracks drawn on it."""

import math
from collections import deque
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path

import cv2
import numpy as np

from emulators.imager.lens import Lens
from emulators.imager.overlay import marked
from emulators.world import Frame
from estimators.sight.mounts import ReportedMount
from hil.bus import Bus
from hil.clock import SECOND, Clock, seconds
from hil.errors import InputError, RunError
from hil.frames import Pose
from hil.messages import Angles, Centroids, Navigation, Tracks
from hil.specs import ImagerSpec, Spec
from hil.timeline.about import Image
from hil.timeline.reader import Timeline

_WIDEST_PX = 1920
_BACKGROUND = 40
_WHITE, _BLACK = (255, 255, 255), (0, 0, 0)
_TRACK_COLOURS = ((90, 255, 90), (255, 220, 60), (255, 120, 255), (80, 255, 255))
# A frame waits this long for its mount's next report, and a track is drawn for this long after its estimate.
_PATIENCE = SECOND // 2
_TRACK_LIFE = 2 * SECOND
# A frame is repeated to fill a gap, so that the video keeps time, but for no longer than this.
_LONGEST_HOLD_S = 10
_TIMELINE_SIDE_PX = 16_384


def pixels(image: Image, timeline: Timeline) -> Frame:
    is_jpeg = image.jpeg.startswith(b"\xff\xd8")
    frame = cv2.imdecode(np.frombuffer(image.jpeg, np.uint8), cv2.IMREAD_GRAYSCALE) if is_jpeg else None
    if frame is None:
        raise InputError(f"{timeline.path}: the frame of '{image.source}' at {seconds(image.stamp):.3f} s is no JPEG")
    return np.asarray(frame, np.uint8)


def data_sheets(timeline: Timeline) -> dict[str, Spec]:
    try:
        specs = {name: sheet.spec() for name, sheet in timeline.opening.sheets.items()}
        for spec in specs.values():
            if isinstance(spec, ImagerSpec) and not all(2 <= side <= _TIMELINE_SIDE_PX for side in spec.size_px):
                raise ValueError(f"a frame of {spec.size_px}")
            for _ in specs:
                spec = specs[spec.mount] if spec.mount else spec
            if spec.mount:
                raise ValueError("mounts that go round in a circle")
    except (ValueError, TypeError, KeyError) as error:
        raise InputError(f"{timeline.path}: its data sheets make no sense: {error}") from error
    return specs


class _Film:
    """One imager's video. Frames wait until the pose at their stamp has been reported."""

    def __init__(self, name: str, specs: Mapping[str, Spec], bus: Bus, timeline: Timeline, path: Path) -> None:
        spec = specs[name]
        assert isinstance(spec, ImagerSpec)
        self._name, self._timeline, self._path = name, timeline, path
        self._lens, self._mount = Lens.from_spec(spec), ReportedMount(name, specs, bus)
        self._rate_hz = min(max(1 / (spec.period_s or 1 / 30), 1.0), 240.0)
        self._scale = min(_WIDEST_PX / spec.size_px[0], 1.0)
        # The codec wants even sides.
        self._size = tuple(2 * math.ceil(side * self._scale / 2) for side in spec.size_px)
        self._writer = cv2.VideoWriter(str(path.resolve()), cv2.VideoWriter.fourcc(*"mp4v"), self._rate_hz, self._size)
        if not self._writer.isOpened():
            raise RunError(f"{path}: cannot be written as MPEG-4 video")
        self._waiting: deque[tuple[Image | Centroids, dict[str, Tracks]]] = deque()
        self._last: tuple[int, np.ndarray] | None = None
        self._written = 0

    def add(self, frame: Image | Centroids, estimates: dict[str, Tracks]) -> None:
        """`estimates` are those held when the frame came, so the picture shows how well they foretold it."""
        self._waiting.append((frame, estimates))

    def advance(self, now: float) -> None:
        waiting = self._waiting
        while waiting and (self._mount.covers(waiting[0][0].stamp) or now > waiting[0][0].arrival + _PATIENCE):
            self._write(*waiting.popleft())

    def close(self) -> None:
        self._writer.release()

    def kept(self) -> bool:
        """Whether there was a frame to film. OpenCV says nothing when the disk is full, so the file is read back."""
        if not self._written:
            self._path.unlink()
            return False
        capture = cv2.VideoCapture(str(self._path.resolve()))
        count = capture.get(cv2.CAP_PROP_FRAME_COUNT)
        capture.release()
        if count < self._written:
            raise RunError(f"{self._path}: writing failed; the disk may be full")
        return True

    def _write(self, frame: Image | Centroids, estimates: dict[str, Tracks]) -> None:
        if self._last is not None:
            periods = round(seconds(frame.stamp - self._last[0]) * self._rate_hz)
            if periods < 1:
                return
            for _ in range(min(periods - 1, round(_LONGEST_HOLD_S * self._rate_hz))):
                self._put(self._last[1])
        if isinstance(frame, Image):
            grey = pixels(frame, self._timeline)
        else:
            grey = np.full(self._lens.size_px[::-1], _BACKGROUND, np.uint8)
        picture = marked(grey, [c for c in frame.centroids if self._lens.contains(c.u_px, c.v_px)], _WIDEST_PX)
        if picture.shape[1::-1] != self._size:
            picture = cv2.resize(picture, self._size)
        if located := self._mount.locate(frame.stamp):
            for index, estimate in enumerate(estimates.values()):
                if abs(frame.stamp - estimate.stamp) <= _TRACK_LIFE:
                    self._draw(
                        picture, estimate, frame.stamp, located.pose, _TRACK_COLOURS[index % len(_TRACK_COLOURS)]
                    )
        _label(picture, f"{self._name}  {seconds(frame.stamp):.2f} s", (8, 20), _WHITE)
        self._last = frame.stamp, picture
        self._put(picture)

    def _put(self, picture: np.ndarray) -> None:
        self._writer.write(picture)
        self._written += 1

    def _draw(self, picture: np.ndarray, estimate: Tracks, stamp: int, pose: Pose, colour: tuple[int, ...]) -> None:
        for track in estimate.tracks:
            offset = (
                np.add(track.position_m, np.multiply(track.velocity_mps, seconds(stamp - estimate.stamp))) - pose[0]
            )
            pixel = self._lens.project(*offset.dot(pose.rotation).tolist())
            if pixel and self._lens.contains(*pixel):
                u, v = (round((at + 0.5) * self._scale - 0.5) for at in pixel)
                cv2.rectangle(picture, (u - 36, v - 36), (u + 36, v + 36), colour, 1)
                text = f"{estimate.source} {track.id}: {np.linalg.norm(offset):.0f} m"
                _label(picture, text, (u - 36, v - 42), colour)


def _label(picture: np.ndarray, text: str, corner: tuple[int, int], colour: tuple[int, ...]) -> None:
    for shift, ink in ((1, _BLACK), (0, colour)):
        at = corner[0] + shift, corner[1] + shift
        cv2.putText(picture, text, at, cv2.FONT_HERSHEY_SIMPLEX, 0.5, ink, 1, cv2.LINE_AA)


def write_videos(timeline: Timeline, paths: Mapping[str, Path], start: int, end: int) -> list[Path]:
    """One for each imager in `paths` that reported: on its frames if they were recorded, or on a plain background."""
    specs, bus = data_sheets(timeline), Bus(clock := Clock(start))
    filmed = {topic.source for topic in timeline.topics if topic.kind is Image}
    estimates: dict[str, Tracks] = {}
    with ExitStack() as stack:
        films = {}
        for name, path in paths.items():
            films[name] = _Film(name, specs, bus, timeline, path)
            stack.callback(films[name].close)
        kinds = Angles, Navigation, Tracks, Centroids, Image
        for message in map(timeline.decode, timeline.entries(lambda topic: topic.kind in kinds, start, end)):
            clock.now = message.arrival
            if isinstance(message, Tracks):
                if message.source in timeline.opening.estimators:
                    estimates = estimates | {message.source: message}
            elif not isinstance(message, Image | Centroids):
                bus.publish(message)
            elif message.source in films and isinstance(message, Image) == (message.source in filmed):
                films[message.source].add(message, estimates)
            for film in films.values():
                film.advance(clock.now)
        for film in films.values():
            film.advance(math.inf)
    return [paths[name] for name, film in films.items() if film.kept()]
