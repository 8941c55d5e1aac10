"""A small external tracker to copy. It needs only Python's standard library, and reads and writes JSON lines.

It filters the direction and the range of one target separately, which is enough to point a gimbal and time a laser.
"""

import json
import math
import sys
from typing import Any


class Channel:
    """A Kalman filter on one number and its rate."""

    def __init__(self, time_s: float, value: float, variance: float, rate_sigma: float, noise: float) -> None:
        self.time_s, self.value, self.rate, self.noise = time_s, value, 0.0, noise
        self.p = variance, 0.0, rate_sigma**2

    def ahead(self, time_s: float) -> tuple[float, tuple[float, float, float]]:
        dt, (pp, pr, rr), q = time_s - self.time_s, self.p, self.noise
        covariance = pp + dt * (2 * pr + dt * rr) + q * abs(dt) ** 3 / 3, pr + dt * (rr + q * dt / 2), rr + q * dt
        return self.value + dt * self.rate, covariance

    def update(self, time_s: float, measured: float, variance: float) -> None:
        if time_s >= self.time_s:  # A better tracker would rewind for late data.
            value, (pp, pr, rr) = self.ahead(time_s)
            gain, rate_gain = pp / (pp + variance), pr / (pp + variance)
            self.value, self.rate = value + gain * (measured - value), self.rate + rate_gain * (measured - value)
            self.time_s, self.p = time_s, (pp * (1 - gain), pr * (1 - gain), rr - rate_gain * pr)


class Tracker:
    def __init__(self) -> None:
        self.direction: list[Channel] = []
        self.range: Channel | None = None

    def take(self, time_s: float, seen: dict[str, Any]) -> None:
        if "azimuth" in seen:
            azimuth, elevation, variance = seen["azimuth"], seen["elevation"], max(seen["angle_covariance"])
            level = math.cos(elevation)
            unit = level * math.sin(azimuth), level * math.cos(azimuth), math.sin(elevation)
            for channel, part in zip(self.direction, unit, strict=False):
                channel.update(time_s, part, variance)
            self.direction = self.direction or [Channel(time_s, part, variance, 0.3, 2e-4) for part in unit]
        elif self.range:
            self.range.update(time_s, seen["range_m"], seen["range_variance"])
        else:
            self.range = Channel(time_s, seen["range_m"], seen["range_variance"], 200.0, 500.0)

    def estimate(self, origin: list[float]) -> dict[str, Any]:
        time_s, across = self.direction[0].time_s, self.direction[0].p[0]
        unit, turn = [channel.value for channel in self.direction], [channel.rate for channel in self.direction]
        if self.range is None:
            return {"time_s": time_s, "cue": {"origin_m": origin, "direction": unit, "rate": turn}}
        r, (along, _, _) = self.range.ahead(time_s)
        across *= r * r
        track = {
            "position_m": [o + r * u for o, u in zip(origin, unit, strict=True)],
            "velocity_mps": [self.range.rate * u + r * t for u, t in zip(unit, turn, strict=True)],
            "covariance": [
                (along - across) * unit[i] * unit[j] + across * (i == j) for i in range(3) for j in range(3)
            ],
        }
        return {"time_s": time_s, "tracks": [track]}


def main() -> None:
    tracker = Tracker()
    for line in sys.stdin:
        message = json.loads(line)
        if message["type"] == "end":
            return
        reply: dict[str, Any] = {"type": "ready"}
        if message["type"] == "sightings":
            reply = {"type": "ack", "n": message["n"]}
            for seen in message["sightings"][:1]:
                tracker.take(message["time_s"], seen)
            if message["sightings"] and tracker.direction:
                reply |= {"type": "tracks", **tracker.estimate(message["origin_m"])}
        print(json.dumps(reply), flush=True)


if __name__ == "__main__":
    main()
