"""The `imager` sensor."""

import math
from operator import attrgetter
from typing import Any, ClassVar

import numpy as np
from msgspec.structs import replace

from emulators.device import Device
from emulators.imager.detector import Detector
from emulators.imager.lens import Lens
from emulators.imager.renderer import Figure, Renderer, Seeing
from emulators.imager.settings import ImagerSettings
from emulators.world import Frame, World
from hil.clock import Stage, nanoseconds
from hil.component import Bench, normals
from hil.frames import ZERO, Pose, in_body
from hil.messages import Centroid, Centroids
from hil.specs import ImagerSpec
from hil.tally import ALWAYS, Tally, mean, root_mean_square

STATISTICAL_SIGMA_PX = 0.5


class Imager(Device):
    """What emulated and recorded imagers share: the lens and the data sheet."""

    Settings: ClassVar[type[ImagerSettings]] = ImagerSettings
    reports = Centroids
    lens: Lens

    def describe_lens(self, lens: Lens, period_s: float | None, sigma_px: float | None) -> None:
        self.lens = lens
        self.describe(
            ImagerSpec,
            period_s,
            size_px=lens.size_px,
            focal_px=lens.focal_px,
            centre_px=lens.centre_px,
            distortion=lens.distortion,
            sigma_px=sigma_px,
        )


class EmulatedImager(Imager):
    """Draws each frame and finds the centroids in its pixels, or with `render = false` draws them from statistics."""

    def __init__(self, name: str, settings: Any, bench: Bench, world: World) -> None:
        super().__init__(name, settings, bench, world)
        self._sigma_px = STATISTICAL_SIGMA_PX if settings.sigma_px is None else settings.sigma_px
        told_px = settings.sigma_px if settings.render else self._sigma_px
        self.describe_lens(Lens.from_settings(settings), 1 / settings.rate_hz, told_px)
        usual_s = 0.005 if settings.band == "infrared" else 0.002
        self._exposure = nanoseconds(usual_s if settings.exposure_s is None else settings.exposure_s)
        self._renderer: Renderer | None = None
        self._detector = Detector(settings.size_px, settings.threshold_sigma, settings.largest_px)
        self._normals = normals(self.random)
        self._in_the_dark = settings.band == "visible" and world.environment.light == "night"
        self._frame: Frame | None = None
        self._centroids: tuple[Centroid, ...] = ()
        self._frames = Tally(4)
        self._widest_px = 0.0

    def prepare(self) -> None:
        if self.settings.render:
            self._renderer = Renderer(self.settings, self.lens, self.world.environment, self.random)
            self._renderer.compile()
            self._detector.compile()

    def start(self) -> None:
        self.clock.every(1 / self.settings.rate_hz, self._trigger, self.settings.phase_s, Stage.WORLD)

    def metrics(self) -> dict[str, float | None]:
        return self.metrics_between(*ALWAYS)

    def metrics_between(self, start: int, end: int) -> dict[str, float | None]:
        in_view, detected, false_alarms, errors_px = self._frames.between(start, end)
        return {
            "frames": len(in_view),
            "in_view_fraction": mean(np.minimum(in_view, 1)),
            "detected_fraction": float(detected.sum() / in_view.sum()) if in_view.any() else None,
            "false_alarms": int(false_alarms.sum()),
            "centroid_rmse_px": root_mean_square(errors_px),
        }

    def warnings(self) -> list[str]:
        if not self.settings.render or self._widest_px <= self._detector.largest_px:
            return []
        sizes = f"a target was {self._widest_px:.0f} px wide, past largest_px = {self._detector.largest_px}"
        return [f"{sizes}, so the detector may have lost it or broken it up"]

    def _trigger(self) -> None:
        self.when_known(self.clock.now, self._capture)

    def _capture(self, time: int) -> None:
        pose = self.pose(time)
        figures = self._figures(time, pose)
        seeing = self.disturbed(time, Seeing()) if self.disturbances else _CLEAR
        if self._renderer is None:
            fresh = self._statistical(figures, seeing)
            centroids = self._centroids if seeing.frozen else fresh
        elif seeing.frozen:
            self._renderer.skip()
            centroids = self._centroids
        else:
            self._frame = self._renderer.draw(pose, list(figures.values()), seeing)
            centroids = self._detector.detect(self._frame)
        self._centroids = centroids
        message = Centroids(source=self.name, stamp=time, centroids=self._score(time, centroids, figures))
        if self._frame is not None:
            for watch in self.world.frame_watchers:
                watch(self._frame, message)
        self.report(message)

    def _figures(self, time: int, pose: Pose) -> dict[str, Figure]:
        """Each target in front of the lens. Its smear is how far its image moved during one exposure."""
        opened = self.pose(time - self._exposure) if self._renderer and self._exposure else None
        east, north, up = pose.position.tolist()
        figures = {}
        for name, target in self.world.targets.items():
            if (state := target.state(time)) is None:
                continue
            (x, y, z), velocity = state
            ray = in_body(pose.rotation, x - east, y - north, z - up)
            if (pixel := self.lens.project(*ray)) is None:
                continue
            smear = 0.0, 0.0
            if opened:
                lapse_s, (east_was, north_was, up_was) = self._exposure / 1e9, opened.position.tolist()
                x, y, z = x - lapse_s * velocity[0], y - lapse_s * velocity[1], z - lapse_s * velocity[2]
                was = self.lens.project(*in_body(opened.rotation, x - east_was, y - north_was, z - up_was)) or pixel
                smear = pixel[0] - was[0], pixel[1] - was[1]
            heading = in_body(pose.rotation, *velocity) if self._renderer else ZERO
            figures[name] = Figure(pixel[0], pixel[1], smear, ray, heading, target.settings)
        return figures

    def _statistical(self, figures: dict[str, Figure], seeing: Seeing) -> tuple[Centroid, ...]:
        centroids = []
        for name in self.world.targets:
            # Drawn whether or not it is seen, so that a miss does not shift the noise that follows.
            du, dv = self._sigma_px * next(self._normals), self._sigma_px * next(self._normals)
            if (figure := figures.get(name)) and self.lens.contains(figure.u, figure.v):
                centroids.append(Centroid(figure.u + du, figure.v + dv))
        if self._in_the_dark or seeing.opaque:
            return ()
        # In reading order, since the order of the targets would give away their identities.
        return tuple(sorted(centroids, key=_ROW))

    def _score(self, time: int, centroids: tuple[Centroid, ...], figures: dict[str, Figure]) -> tuple[Centroid, ...]:
        """Match centroids to the truth for the metrics, and return them, with names if the sensor is labelled."""
        in_view, pairs = 0, []
        for name, figure in figures.items():
            if self.lens.contains(figure.u, figure.v):
                in_view += 1
                width_px = self.lens.focal_px[0] * figure.looks.size_m / figure.ray[0]
                self._widest_px = max(self._widest_px, width_px)
                near_px = width_px / 2 + 3 + (0 if self._renderer else 6 * self._sigma_px)
                for index, centroid in enumerate(centroids):
                    if (error_px := math.hypot(centroid.u_px - figure.u, centroid.v_px - figure.v)) <= near_px:
                        pairs.append((error_px, index, name))
        names: dict[int, str] = {}
        square_px = 0.0
        for error_px, index, name in sorted(pairs):
            if index not in names and name not in names.values():
                names[index] = name
                square_px += error_px**2 / 2
        error_px = math.sqrt(square_px / len(names)) if names else math.nan
        self._frames.add(time, in_view, len(names), len(centroids) - len(names), error_px)
        if not self.settings.labelled:
            return centroids
        return tuple(replace(centroid, label=names.get(index)) for index, centroid in enumerate(centroids))


_CLEAR = Seeing()
_ROW = attrgetter("v_px")
