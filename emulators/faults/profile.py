"""When a fault acts, and how strongly."""

from bisect import bisect_right
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from emulators.motion.drift import GaussMarkov
from hil.clock import nanoseconds, seconds
from hil.settings import Instant, Positive, Settings

Spell = Annotated[Positive, Field(ge=0.001)]
# Quantities of one fault that can drift independently.
_CHANNELS = 16


class ProfileSettings(Settings):
    start_s: Instant | None = None
    """When it begins, on the bench clock. By default with the run."""
    duration_s: Positive | None = None
    """How long it lasts. By default to the end of the run."""
    shape: Literal["step", "ramp", "drift", "bursts"] = "step"
    """A drift is a Gauss-Markov process whose deviation is the fault's size."""
    ramp_s: Positive | None = None
    """The time a ramp takes to reach full size. By default the whole window."""
    correlation_s: Annotated[Positive, Field(ge=0.01)] = 10.0
    """A drift's correlation time."""
    burst_s: Spell = 0.5
    """The mean length of a burst."""
    gap_s: Spell = 2.0
    """The mean time between bursts."""

    @model_validator(mode="after")
    def _keys_suit_the_shape(self) -> Self:
        for key, shape in (("ramp_s", "ramp"), ("correlation_s", "drift"), ("burst_s", "bursts"), ("gap_s", "bursts")):
            if key in self.model_fields_set and self.shape != shape:
                raise ValueError(f'{key}: has an effect only with shape = "{shape}"')
        return self


class Profile:
    """A fault's level against time: 0 is none and 1 its full size. Asking changes nothing."""

    def __init__(self, settings: ProfileSettings, run_start: int, run_end: int, random: np.random.Generator) -> None:
        self._settings = settings
        self.start = run_start if settings.start_s is None else nanoseconds(settings.start_s)
        self.end = run_end if settings.duration_s is None else self.start + nanoseconds(settings.duration_s)
        # A fault with no window also covers stamps that fall just outside the run.
        self._first = -(2**63) if settings.start_s is None else self.start
        self._last = 2**63 if settings.duration_s is None else self.end
        self.ramp_s = settings.ramp_s or max(seconds(self.end - self.start), 1e-9)
        """Settled here, so that cutting a ramp short does not steepen it."""
        self._random = random
        drifting = settings.shape == "drift"
        self._drifts = [GaussMarkov(settings.correlation_s, own) for own in random.spawn(_CHANNELS)] if drifting else []
        self._switches_s = [0.0]
        self._run_start = run_start

    def cut_short(self, time: int) -> None:
        """End the window at `time`, if it has not ended by then."""
        self.end = self._last = max(min(self.end, time), self.start)

    def level(self, time: int, channel: int = 0) -> float:
        """Only a drift can be negative or above 1, and only a drift differs between channels."""
        if not self._first <= time < self._last:
            return 0.0
        settings = self._settings
        if settings.shape == "step":
            return 1.0
        if settings.shape == "ramp":
            return min(max(seconds(time - self.start) / self.ramp_s, 0.0), 1.0)
        elapsed_s = max(seconds(time - max(self.start, self._run_start)), 0.0)
        if settings.shape == "drift":
            return self._drifts[channel].at(elapsed_s)
        switches = self._switches_s
        while switches[-1] <= elapsed_s:
            switches.append(
                switches[-1] + self._random.exponential(settings.burst_s if len(switches) % 2 else settings.gap_s)
            )
        return float(bisect_right(switches, elapsed_s) % 2)
