"""The `camera_registration` estimator."""

import math
from collections import deque
from typing import Annotated, ClassVar, NamedTuple

import numpy as np
from pydantic import Field

from estimators.base import Estimator, EstimatorSettings
from estimators.bias_methods.cameras import CameraNoise, Frames, GimbalBiases, fused_places, weigh_frames
from estimators.bias_methods.components.level import level_tracks
from estimators.motion import Motion
from estimators.registration.base import refuse_corrections
from estimators.registration.parameters import Evidence
from estimators.sight.mounts import ReportedMount
from hil.clock import nanoseconds
from hil.component import Bench
from hil.errors import SettingError
from hil.frames import Array, direction
from hil.messages import Sightings
from hil.settings import Names, NonNegative, Number, Positive
from hil.specs import GimbalSpec, ImagerSpec, PlatformSpec

# A geolocation says nothing of velocity.
_SPEED_SIGMA_MPS = 30.0
# This many of a camera's frames wait for the other's.
_WAITING = 64


class CameraRegistrationSettings(EstimatorSettings):
    inputs: Annotated[list[str], Names(("sensors",)), Field(min_length=2, max_length=2)]
    """Two imagers, each on a gimbal of its own. To see several targets at once they must be `labelled`."""
    height_m: Number = 0.0
    """The height of the level ground on which the targets are."""
    sigma_ground_m: Positive = 0.5
    """The error of one geolocation from relief, a target's size, and its travel between the two cameras' frames."""
    prior_sigma_deg: Annotated[Positive, Field(le=30)] = 5.0
    """How large each encoder's bias may be, as a deviation."""
    attitude_bias_deg: Annotated[NonNegative, Field(le=30)] = 0.5
    """How large a constant error in each gimbal's base attitude may be. The estimates absorb most of it."""
    window_s: Annotated[Positive, Field(ge=0.01)] = 2.0
    """The span of frames that is solved as one."""
    memory_s: Positive | None = None
    """The time over which evidence fades, for biases that drift. By default it never does."""


class _Frame(NamedTuple):
    stamp: int
    pose: tuple[Array, Array, float, float]
    rays: dict[str, Array]


class CameraRegistration(Estimator):
    """Finds two airborne cameras' pan and tilt biases from common targets, and geolocates those without them."""

    Settings: ClassVar[type[EstimatorSettings]] = CameraRegistrationSettings
    many_targets = True
    dimensions = 2

    def __init__(self, name: str, settings: CameraRegistrationSettings, bench: Bench) -> None:
        super().__init__(name, settings, bench)
        refuse_corrections(settings)
        self._gimbals: list[str] = []
        sigmas, periods_s = [], []
        for camera in settings.inputs:
            imager = self.specs.get(camera)
            gimbal = self.specs.get(imager.mount or "") if imager else None
            if not (isinstance(imager, ImagerSpec) and isinstance(gimbal, GimbalSpec)) or imager.mount in self._gimbals:
                raise SettingError("inputs", f"'{camera}' is not an imager on a gimbal of its own")
            platform = self.specs.get(gimbal.mount or "")
            carried = (platform.sigma_m, platform.sigma_angle) if isinstance(platform, PlatformSpec) else (0.0, 0.0)
            sigmas.append((*carried, gimbal.sigma_angle, (imager.sigma_px or 0.5) / min(imager.focal_px)))
            periods_s.append(imager.period_s or 0.1)
            self._gimbals.append(str(imager.mount))
        position_m, attitude, encoder, ray = np.transpose(sigmas)
        bias = math.radians(settings.attitude_bias_deg)
        self._noise = CameraNoise(position_m, attitude, encoder, ray, settings.sigma_ground_m, bias)
        self._sigmas = self._noise.of_biases(math.radians(settings.prior_sigma_deg))
        self._mounts = [
            [ReportedMount(device, self.specs, self.bus) for device in pair]
            for pair in zip(self._gimbals, settings.inputs, strict=True)
        ]
        self._apart = nanoseconds(0.51 * min(periods_s))
        self._waiting: list[deque[_Frame]] = [deque(maxlen=_WAITING) for _ in range(2)]
        self._window: list[tuple[_Frame, _Frame]] = []
        self._numbers: dict[str, int] = {}
        self._evidence = Evidence.none(int(np.count_nonzero(self._sigmas)))
        self._found = GimbalBiases.of(self._evidence, self._sigmas)
        self._counts = {"comparisons": 0, "unidentified": 0}

    def start(self) -> None:
        self.clock.every(self.settings.window_s, self._solve)

    def receive(self, seen: Sightings) -> None:
        camera = self.settings.inputs.index(seen.sensor)
        if (frame := self._frame(camera, seen)) is None:
            return
        others = self._waiting[1 - camera]
        partner = min(others, key=lambda other: abs(other.stamp - frame.stamp), default=None)
        if partner is None or abs(partner.stamp - frame.stamp) > self._apart:
            self._waiting[camera].append(frame)
            return
        del others[[other.stamp for other in others].index(partner.stamp)]
        pair = (partner, frame) if camera else (frame, partner)
        self._window.append(pair)
        self._geolocate(pair)

    def _frame(self, camera: int, seen: Sightings) -> _Frame | None:
        """The reported angles, and the rays in the axes of the gimbal's head."""
        base, lens = (mount.locate(seen.stamp) for mount in self._mounts[camera])
        if base is None or lens is None or not seen.sightings:
            return None
        head = lens.pose.rotation @ self.specs[seen.sensor].placement.rotation.T
        turn = base.pose.rotation.T @ head
        rays = {
            one.label or "": direction(one.azimuth or 0.0, one.elevation or 0.0) @ head
            for one in seen.sightings
            if one.label or len(seen.sightings) == 1
        }
        self._counts["unidentified"] += len(seen.sightings) - len(rays)
        pan, tilt = math.atan2(-turn[0, 1], turn[1, 1]), math.atan2(-turn[2, 0], turn[2, 2])
        return _Frame(seen.stamp, (*base.pose, pan, tilt), rays) if rays else None

    def _frames(self, pairs: list[tuple[_Frame, _Frame]]) -> tuple[list[str], Frames]:
        labels = sorted({label for pair in pairs for frame in pair for label in frame.rays})
        missing = np.full(3, np.nan)
        rays = np.array([[[frame.rays.get(label, missing) for label in labels] for frame in pair] for pair in pairs])
        position, base, pan, tilt = (np.array([[frame.pose[k] for frame in pair] for pair in pairs]) for k in range(4))
        lens_m = np.array([self.specs[camera].placement.position for camera in self.settings.inputs])
        return labels, Frames(position, base, pan, tilt, rays, lens_m)

    def _geolocate(self, pair: tuple[_Frame, _Frame]) -> None:
        labels, frames = self._frames([pair])
        places = fused_places(frames, self._found, self._noise, self.settings.height_m)
        placed = places.observable[0]
        numbers = [self._numbers.setdefault(labels[k], len(self._numbers) + 1) for k in np.flatnonzero(placed)]
        covariance = np.tile(_SPEED_SIGMA_MPS**2 * np.eye(4), (len(numbers), 1, 1))
        covariance[:, :2, :2] = places.covariance[0, placed]
        motion = Motion(np.pad(places.state[0, placed], ((0, 0), (0, 2))), covariance)
        self.publish((pair[0].stamp + pair[1].stamp) // 2, level_tracks(numbers, motion, self.settings.height_m))

    def _solve(self) -> None:
        settings = self.settings
        self._evidence = self._evidence.faded(math.exp(-settings.window_s / (settings.memory_s or math.inf)))
        if self._window:
            frames, self._window = self._frames(self._window)[1], []
            evidence, used = weigh_frames(frames, self._noise, self._sigmas, settings.height_m, self._evidence)
            self._evidence = self._evidence.joined(evidence)
            self._counts["comparisons"] += used
        self._found = GimbalBiases.of(self._evidence, self._sigmas)

    def _names(self) -> list[str]:
        return [f"{gimbal}.{axis}" for gimbal in self._gimbals for axis in ("pan", "tilt")]

    def metrics(self) -> dict[str, float | None]:
        metrics: dict[str, float | None] = {}
        for name, bias, sigma, hidden in zip(self._names(), *(part.ravel() for part in self._found), strict=True):
            metrics |= {f"{name}_deg": None if hidden else math.degrees(bias), f"{name}_sigma_deg": math.degrees(sigma)}
        return metrics | {"unobservable": int(self._found.unobservable.sum()), **self._counts}

    def warnings(self) -> list[str]:
        notes = []
        if not self._counts["comparisons"]:
            notes.append("no target on the ground was seen by both cameras at once, so no bias was found")
        elif hidden := [f"{self._names()[k]}_deg" for k in np.flatnonzero(self._found.unobservable)]:
            notes.append(f"unobservable in this geometry: {', '.join(hidden)}")
        if count := self._counts["unidentified"]:
            notes.append(
                f"{count} centroids shared a frame and had no label, so they were not used; set labelled = true"
            )
        return notes
