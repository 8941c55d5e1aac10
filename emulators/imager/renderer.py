"""Draws what an imager sees."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import NamedTuple

import cv2
import numpy as np

from emulators.imager.lens import Lens
from emulators.imager.painting import (
    FINE,
    SKY_STEP,
    Floats,
    expose,
    paint_landscape,
    paint_sky,
    paint_sprite,
    survey_sky,
)
from emulators.imager.settings import ImagerSettings
from emulators.motion.targets import TargetSettings
from emulators.world import Environment, Frame
from hil.frames import ZERO, Pose, Vector, attitude

_LIGHT = {"day": 1.0, "dusk": 0.2, "night": 0.002}
# Visible contrast falls to 2% at the visibility (Koschmieder).
_KOSCHMIEDER = 3.912
_COUNTS_PER_REFLECTANCE = 400.0
_COUNTS_PER_KELVIN = 4.0
# Scenes are kept low enough that they and their noise fit 16 bits.
_BRIGHTEST = 300.0
# Each frame's noise is a random window into a field this much longer than a frame.
_NOISE_SLACK = 1 << 18


class Figure(NamedTuple):
    """A target as the imager has it. `ray` is its offset and `velocity` its own, both in the imager's axes."""

    u: float
    v: float
    smear_px: tuple[float, float]
    ray: Vector
    velocity: Vector
    looks: TargetSettings


@dataclass
class Seeing:
    """What faults do to one frame. `veil` is the opacity of a cloud over the whole view."""

    veil: float = 0.0
    defocus_px: float = 0.0
    glares: list[tuple[float, float, float, float]] = field(default_factory=list)
    """Each is u, v, the deviation in pixels and the peak in counts."""
    hot_pixels: list[tuple[int, int]] = field(default_factory=list)
    frozen: bool = False

    @property
    def opaque(self) -> bool:
        """Whether the veil hides the targets from an imager that draws no frames."""
        return self.veil >= 0.9


class Renderer:
    """Sky is bright in visible light and cold in infrared. Infrared needs no light, and sees further through haze."""

    def __init__(
        self, settings: ImagerSettings, lens: Lens, environment: Environment, random: np.random.Generator
    ) -> None:
        self._lens = lens
        self._random = random
        self._infrared = settings.band == "infrared"
        self._light = _LIGHT[environment.light]
        self._texel_m = environment.texture_m / 8
        self._extinction = _KOSCHMIEDER / environment.visibility_m
        self._levels = (190 * self._light, 130 * self._light, 100 * self._light, 10 * self._light)
        if self._infrared:
            self._extinction = 0.3 * self._extinction + 5e-5
            self._levels = (90.0, 40.0, 100 + 15 * self._light, 4 + 4 * self._light)
        self._blur_px = settings.blur_px or (1.1 if self._infrared else 0.8)
        width, height = lens.size_px
        self._scene = np.zeros((height, width), np.int16)
        self._painted = np.zeros(height, bool)
        self._frame = np.zeros((height, width), np.uint8)
        u, v = np.meshgrid(np.arange(0, width + SKY_STEP, SKY_STEP), np.arange(0, height + SKY_STEP, SKY_STEP))
        self._sky_rays = lens.rays(np.dstack([u, v])).reshape(*u.shape, 3)
        self._sky = np.zeros((u.shape[0], (u.shape[1] - 1) * SKY_STEP), np.int16)
        # In bytes, which halves what each frame pushes through the processor's cache. A step is a 20th of a deviation.
        self._gain = np.int16(math.ceil(FINE * settings.noise_counts / 20))
        steps = FINE * settings.noise_counts / max(int(self._gain), 1)
        noise = random.standard_normal(width * height + _NOISE_SLACK, np.float32) * np.float32(steps)
        self._noise = np.rint(noise).clip(-127, 127).astype(np.int8)

    def compile(self) -> None:
        """Draw a frame of ground and one of sky, so that nothing slow is left for the first real one."""
        figure = Figure(9.0, 9.0, (0.0, 0.0), (1e4, 0.0, 0.0), ZERO, TargetSettings())
        for pitch in (-1.5, 1.5):
            self.draw(Pose(np.zeros(3), attitude(0.0, pitch)), [figure], Seeing())

    def skip(self) -> None:
        """Let a frame go undrawn, leaving the noise of later ones as it would have been."""
        self._random.random()

    def draw(self, pose: Pose, figures: Sequence[Figure], seeing: Seeing) -> Frame:
        """The frame, in an array that the next call reuses."""
        scene, horizon = self._scene, self._levels[0]
        all_sky = survey_sky(self._sky, self._sky_rays, pose.rotation, horizon, self._levels[1])
        self._painted.fill(not all_sky)
        if not all_sky:
            self._paint_landscape(pose, seeing.defocus_px)
        blur_px = round(math.hypot(self._blur_px, seeing.defocus_px), 2)
        for figure in sorted(figures, key=lambda figure: -math.hypot(*figure.ray)):
            self._paint_figure(figure, blur_px)
        if seeing.veil or seeing.glares:
            paint_sky(scene, self._painted, self._sky, 0, len(scene))
        if seeing.veil:
            cv2.addWeighted(scene, 1 - seeing.veil, scene, 0.0, seeing.veil * FINE * horizon, scene)
        for u, v, sigma_px, peak in seeing.glares:
            across = np.exp(-0.5 * ((np.arange(scene.shape[1], dtype=np.float32) - u) / sigma_px) ** 2)
            down = np.exp(-0.5 * ((np.arange(scene.shape[0], dtype=np.float32) - v) / sigma_px) ** 2)
            scene[:] = np.minimum(scene + np.outer(down * (peak * FINE), across), _BRIGHTEST * FINE)
        offset = int(self._random.random() * _NOISE_SLACK)
        expose(scene, self._painted, self._sky, self._noise[offset:], self._gain, self._frame)
        for u, v in seeing.hot_pixels:
            self._frame[v, u] = 255
        return self._frame

    def _paint_figure(self, figure: Figure, blur_px: float) -> None:
        distance = math.hypot(*figure.ray)
        looks, (width, height) = figure.looks, self._lens.size_px
        half_length = min(self._lens.focal_px[0] * looks.size_m / 2 / distance, width)
        reach = half_length + 4 * blur_px + math.hypot(*figure.smear_px)
        if not (-reach < figure.u < width + reach and -reach < figure.v < height + reach):
            return
        # The outline of an ellipsoid is an ellipse, foreshortened as the target turns towards the imager.
        forward, right, down = figure.ray[0] / distance, figure.ray[1] / distance, figure.ray[2] / distance
        ahead, sideways, downward = figure.velocity
        along, speed = ahead * forward + sideways * right + downward * down, math.hypot(ahead, sideways, downward)
        end_on = along / speed if speed else 0.0
        stretch = math.sqrt(max(looks.slenderness**2 * (1 - end_on**2) + end_on**2, 1.0))
        angle_deg = math.degrees(math.atan2(downward - along * down, sideways - along * right)) % 180
        minor = half_length / looks.slenderness
        # Outlines are shared between sizes within 3%, and the brightness of a small one makes up the difference.
        drawn = 1.03 ** round(math.log(max(minor, 0.25), 1.03))
        sprite = (_small_sprite if half_length + 3 * blur_px < _SMALL_PX else _large_sprite)(
            drawn, round(stretch, 1), 10 * round(angle_deg / 10), blur_px
        )
        opacity = math.exp(-self._extinction * distance) * min(minor / drawn, 1.0 if drawn > 1 else 1.03) ** 2
        if self._infrared:
            level = self._levels[2] + _COUNTS_PER_KELVIN * looks.warmth_k
        else:
            level = _COUNTS_PER_REFLECTANCE * looks.reflectance * self._light
        smear_u, smear_v = figure.smear_px
        if (length := math.hypot(smear_u, smear_v)) > width:
            smear_u, smear_v = smear_u * width / length, smear_v * width / length
        level = min(max(level, 0.0), _BRIGHTEST)
        rows = int(len(sprite) + abs(smear_v)) // 2 + 6
        paint_sky(self._scene, self._painted, self._sky, int(figure.v) - rows, int(figure.v) + rows)
        paint_sprite(self._scene, sprite, figure.u, figure.v, smear_u, smear_v, level, opacity)

    def _paint_landscape(self, pose: Pose, defocus_px: float) -> None:
        """At half size, which the lens's blur hides."""
        rays = self._landscape_rays
        small = np.empty(rays.shape[:2], np.int16)
        paint_landscape(
            small,
            rays,
            np.ascontiguousarray(pose.position),
            pose.rotation,
            _ground_texture(),
            self._levels,
            self._extinction,
            self._texel_m,
            2 / self._lens.focal_px[0],
        )
        if defocus_px:
            cv2.GaussianBlur(small, (0, 0), defocus_px / 2, small)
        cv2.resize(small, self._lens.size_px, self._scene)

    @cached_property
    def _landscape_rays(self) -> Floats:
        u, v = np.meshgrid(*[(np.arange(side // 2) + 0.5) * side / (side // 2) - 0.5 for side in self._lens.size_px])
        return self._lens.rays(np.dstack([u, v])).reshape(*u.shape, 3).astype(np.float32)


def _sprite(minor_px: float, stretch: float, angle_deg: float, blur_px: float) -> Floats:
    """The blurred cover of an ellipse, with its exact area, and its centroid at the centre of the array."""
    side = 2 * math.ceil(minor_px * stretch + 3 * blur_px) + 1
    zoom = min(max(math.ceil(12 / minor_px), 2), 16)
    canvas = np.zeros((side * zoom, side * zoom), np.uint8)
    centre, axes = (side * zoom - 1) * 8, (round(minor_px * stretch * zoom * 16), round(minor_px * zoom * 16))
    cv2.ellipse(canvas, (centre, centre), axes, angle_deg, 0, 360, 255, cv2.FILLED, cv2.LINE_8, 4)
    sharp = cv2.resize(canvas, (side, side), interpolation=cv2.INTER_AREA).astype(np.float32)
    cover = cv2.GaussianBlur(sharp + sharp[::-1, ::-1], (0, 0), blur_px, borderType=cv2.BORDER_CONSTANT)
    return np.minimum(cover * np.float32(math.pi * minor_px**2 * stretch / cover.sum()), np.float32(1))


# Two caches, so that neither holds more than a few tens of megabytes.
_SMALL_PX = 100
_small_sprite, _large_sprite = lru_cache(maxsize=128)(_sprite), lru_cache(maxsize=2)(_sprite)


@lru_cache(maxsize=1)
def _ground_texture() -> Floats:
    """Mottling from -1 to 1 that tiles without seams. It is the same ground for every imager and seed."""
    side = 512
    frequency = np.hypot(np.fft.fftfreq(side)[:, np.newaxis], np.fft.rfftfreq(side))
    spectrum = np.fft.rfft2(np.random.default_rng(0).standard_normal((side, side)))
    patches = np.fft.irfft2(spectrum * np.exp(-((6 * frequency) ** 2)) / (frequency + 0.04))
    return np.tanh(patches / patches.std()).astype(np.float32)
