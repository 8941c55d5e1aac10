"""Faults that act in an imager's pixels, so that what they do to the centroids is the detector's own doing."""

import math
from functools import partial
from typing import Annotated

from pydantic import Field

from emulators.device import Device
from emulators.faults.base import Fault, FaultSettings
from emulators.imager.component import EmulatedImager
from emulators.imager.renderer import Seeing
from emulators.world import World
from hil.component import Bench
from hil.frames import direction
from hil.settings import Count, NonNegative, Number, Pair, Positive, Probability


class _OpticalFault(Fault):
    needs_frames = True

    def attach(self, device: Device) -> None:
        self.require(device, isinstance(device, EmulatedImager), "an emulated imager")
        self.require(device, device.settings.render or not self.needs_frames, "frames, so render = true")
        device.disturbances.append(partial(self._disturb, device))

    def _disturb(self, imager: Device, time: int, seeing: Seeing) -> None:
        if self.profile.level(time) and isinstance(imager, EmulatedImager):
            self.affected += self.act(imager, time, seeing)

    def act(self, imager: EmulatedImager, time: int, seeing: Seeing) -> bool:
        """Change how one frame is seen, and say whether that made a difference."""
        raise NotImplementedError


class OcclusionSettings(FaultSettings):
    opacity: Probability = 1.0
    """The part of all contrast that is lost. With `render = false`, 0.9 or more hides the targets."""


class Occlusion(_OpticalFault):
    """A cloud fills the view."""

    Settings = OcclusionSettings
    needs_frames = False

    def act(self, imager: EmulatedImager, time: int, seeing: Seeing) -> bool:
        opacity = float(self.strength(time) * self.settings.opacity)
        seeing.veil = 1 - (1 - seeing.veil) * (1 - opacity)
        return opacity > 0 if imager.settings.render else seeing.opaque


class GlareSettings(FaultSettings):
    direction_deg: Pair | None = None
    """The azimuth and elevation of the light. By default it stays in the middle of the frame."""
    width_deg: Annotated[Positive, Field(le=60)] = 1.0
    """The deviation of its Gaussian bloom."""
    peak_counts: NonNegative = 400.0
    """Its brightness, where 255 saturates."""


class Glare(_OpticalFault):
    """The sun or a lamp blooms across the frame."""

    Settings = GlareSettings

    def act(self, imager: EmulatedImager, time: int, seeing: Seeing) -> bool:
        settings, lens = self.settings, imager.lens
        pixel: tuple[float, float] | None = lens.centre_px
        if settings.direction_deg:
            light = direction(*map(math.radians, settings.direction_deg))
            pixel = lens.project(*light.dot(imager.pose(time).rotation).tolist())
        if pixel is None:
            return False
        sigma_px = lens.focal_px[0] * math.tan(math.radians(settings.width_deg))
        peak = abs(self.profile.level(time)) * settings.peak_counts
        outside_px = math.hypot(*(max(-at, at - side, 0.0) for at, side in zip(pixel, lens.size_px, strict=True)))
        if peak * math.exp(-0.5 * (outside_px / sigma_px) ** 2) < 0.5:
            return False
        seeing.glares.append((*pixel, sigma_px, peak))
        return True


class DefocusSettings(FaultSettings):
    blur_px: Annotated[Number, Field(ge=0, le=50)] = 4.0
    """Deviation of the added blur."""


class Defocus(_OpticalFault):
    """The lens loses focus."""

    Settings = DefocusSettings

    def act(self, imager: EmulatedImager, time: int, seeing: Seeing) -> bool:
        seeing.defocus_px = math.hypot(seeing.defocus_px, self.profile.level(time) * self.settings.blur_px)
        return bool(self.settings.blur_px)


class HotPixelsSettings(FaultSettings):
    count: Annotated[Count, Field(le=10_000)] = 10


class HotPixels(_OpticalFault):
    """Some pixels read full scale, the same ones in every frame."""

    Settings = HotPixelsSettings

    def __init__(self, name: str, settings: HotPixelsSettings, bench: Bench, world: World) -> None:
        super().__init__(name, settings, bench, world)
        self._places = self.random.random((settings.count, 2)).tolist()

    def act(self, imager: EmulatedImager, time: int, seeing: Seeing) -> bool:
        width, height = imager.lens.size_px
        places = self._places[: round(self.strength(time) * len(self._places))]
        seeing.hot_pixels += [(int(across * width), int(down * height)) for across, down in places]
        return bool(places)


class Freeze(_OpticalFault):
    """An infrared imager repeats its last frame while it closes its shutter to calibrate."""

    needs_frames = False

    def attach(self, device: Device) -> None:
        super().attach(device)
        self.require(device, device.settings.band == "infrared", 'an infrared imager; "stuck" acts on any device')

    def act(self, imager: EmulatedImager, time: int, seeing: Seeing) -> bool:
        seeing.frozen |= self.is_on(time)
        return self.is_on(time)
