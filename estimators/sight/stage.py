"""One sensor's line-of-sight stage."""

import dataclasses
import math
import struct
from collections import OrderedDict, deque
from collections.abc import Mapping

import numpy as np
from msgspec.structs import replace

from estimators.sight.mounts import Located, ReportedMount, Tremor
from estimators.sight.rays import body_ray, pixel_ray
from hil.clock import SECOND
from hil.component import Bench
from hil.frames import UP, ZERO, Array, bearing
from hil.messages import NORTH, Centroids, Plot, Plots, Range, Sighting, Sightings
from hil.specs import ImagerSpec, PlotSensorSpec, RangeFinderSpec, Spec

Report = Centroids | Range | Plots

# How long a report waits for its mount to report past its stamp, at the least.
_PATIENCE = SECOND // 2
# How many stamps back a duplicate is recognised: a second's worth at 1 kHz.
_RECENT = 1000
# Straight overhead, or with no noise, a plot would seem more exact than any linearised filter can bear.
_LEAST_COSINE, _LEAST_SIGMA = 0.1, 1e-7
_STEADY = np.zeros((0, 4))


class LineOfSight:
    """Turns the reports of `sensor` into `Sightings`, which it publishes as `source`.

    It sees reported values only. `specs` are the data sheets to believe, which need not be the bench's own.
    """

    def __init__(self, sensor: str, source: str, specs: Mapping[str, Spec], bench: Bench) -> None:
        self.name = self._sensor = sensor
        self._source = source
        self._spec = spec = specs[sensor]
        self._bench = bench
        self._mount = ReportedMount(sensor, specs, bench.bus)
        if isinstance(spec, PlotSensorSpec) and spec.sigma_mps is not None:
            # A range rate is only as good as the knowledge of the sensor's own velocity.
            self._spec = dataclasses.replace(spec, sigma_mps=math.hypot(spec.sigma_mps, self._mount.sigma_mps))
        self._waiting: deque[Report] = deque()
        self._recent: OrderedDict[int, Report] = OrderedDict()
        self._previous: Centroids | None = None
        self._counts = {"unlocated": 0, "repeated": 0}
        self._fixed = self._blank(Located(spec.placement)) if self._mount.fixed else None
        if isinstance(spec, ImagerSpec):
            self._lens = np.zeros(12)
            self._lens[: 4 + len(spec.distortion)] = (*spec.focal_px, *spec.centre_px, *spec.distortion)
        bench.bus.subscribe(sensor, Centroids, self._receive)
        bench.bus.subscribe(sensor, Range, self._receive)
        bench.bus.subscribe(sensor, Plots, self._receive)

    def prepare(self) -> None:
        """Compile the kernels."""
        body_ray(UP, ZERO, ZERO, np.eye(3), _STEADY)
        if isinstance(self._spec, ImagerSpec):
            pixel_ray(0.0, 0.0, 1.0, self._lens, np.eye(3), _STEADY)

    def metrics(self) -> dict[str, float | None]:
        """`unlocated`: reports with no pose for their stamp, or pixels with no ray. `repeated`: those seen before."""
        return dict(self._counts)

    def _receive(self, report: Report) -> None:
        earlier = self._recent.get(report.stamp)
        if earlier is not None and replace(earlier, arrival=report.arrival) == report:
            self._counts["repeated"] += 1
            return
        self._recent[report.stamp] = report
        if len(self._recent) > _RECENT:
            self._recent.popitem(last=False)
        if self._fixed is not None:
            self._publish(report, self._spec.placement.rotation, _STEADY, self._fixed)
        elif self._mount.covers(report.stamp):
            self._locate(report)
        else:
            self._waiting.append(report)
            self._mount.after_next_report(self._release)
            self._bench.clock.at(report.arrival + max(_PATIENCE, self._mount.patience), self._give_up, report)

    def _release(self) -> None:
        for _ in range(len(self._waiting)):
            report = self._waiting.popleft()
            if self._mount.covers(report.stamp):
                self._locate(report)
            else:
                self._waiting.append(report)
                self._mount.after_next_report(self._release)

    def _give_up(self, report: Report) -> None:
        if self._waiting and self._waiting[0] is report:
            self._waiting.popleft()
            self._counts["unlocated"] += 1

    def _locate(self, report: Report) -> None:
        located = self._mount.locate(report.stamp)
        if located is None:
            self._counts["unlocated"] += 1
            return
        if isinstance(report, Centroids) and self._is_frozen(report):
            self._counts["repeated"] += 1
            report = replace(report, centroids=())
        blank = self._blank(located)
        if isinstance(report, Plots) and report.plots:
            rate, variance = self._mount.turn_rate(report.stamp)
            blank = replace(blank, turn_rate=rate, turn_rate_variance=variance)
        self._publish(report, located.pose.rotation, _table(located.tremors), blank)

    def _is_frozen(self, frame: Centroids) -> bool:
        """A frozen imager on a gimbal seems to see the target wherever the gimbal points, and leads the loop astray.

        Its innovations are small, but noisy sub-pixel centroids never repeat exactly.
        """
        previous, self._previous = self._previous, frame
        if previous is None or not frame.centroids or frame.centroids != previous.centroids:
            return False
        noisy = isinstance(self._spec, ImagerSpec) and self._spec.sigma_px != 0
        return noisy and any(2 * centroid.u_px % 1 or 2 * centroid.v_px % 1 for centroid in frame.centroids)

    def _blank(self, located: Located) -> Sightings:
        """A message with the sensor's place filled in, and nothing seen."""
        spec, (position, rotation) = self._spec, located.pose
        plots = isinstance(spec, PlotSensorSpec)
        forward, _, (east, north, up) = rotation.T.tolist()
        return Sightings(
            source=self._source,
            stamp=0,
            sensor=self._sensor,
            origin_m=tuple(position.tolist()),
            sightings=(),
            origin_variance=located.variance,
            origin_velocity_mps=located.velocity_mps,
            up=(0.0 - east, 0.0 - north, 0.0 - up) if plots else UP,
            forward=tuple(forward) if plots else NORTH,
            boresight=None if plots else bearing(tuple(forward)),
            boresight_variance=max([0.0] + [tremor[3] for tremor in located.tremors]),
        )

    def _publish(self, report: Report, rotation: Array, tremors: Array, blank: Sightings) -> None:
        spec = self._spec
        sightings = []
        if isinstance(report, Centroids) and isinstance(spec, ImagerSpec):
            for centroid in report.centroids:
                sigma_px = (centroid.sigma_px or 1.0) if spec.sigma_px is None else spec.sigma_px
                ray = pixel_ray(centroid.u_px, centroid.v_px, sigma_px, self._lens, rotation, tremors)
                if math.isnan(ray[0]):
                    self._counts["unlocated"] += 1
                else:
                    sightings.append(Sighting(ray[0], ray[1], ray[2:], label=centroid.label))
        elif isinstance(report, Plots) and isinstance(spec, PlotSensorSpec):
            sightings = [_plot_sighting(plot, spec, rotation, tremors) for plot in report.plots]
        elif isinstance(report, Range) and isinstance(spec, RangeFinderSpec) and report.range_m is not None:
            sightings = [Sighting(range_m=report.range_m, range_variance=spec.sigma_m**2, label=report.label)]
        self._bench.bus.publish(replace(blank, stamp=report.stamp, sightings=tuple(sightings)))


def _table(tremors: tuple[Tremor, ...]) -> Array:
    table = np.empty((len(tremors), 4))
    struct.pack_into(f"{table.size}d", table, 0, *sum(tremors, ()))  # type: ignore[arg-type]
    return table


def _plot_sighting(plot: Plot, spec: PlotSensorSpec, rotation: Array, tremors: Array) -> Sighting:
    ca, sa = math.cos(plot.azimuth), math.sin(plot.azimuth)
    ce, se = math.cos(plot.elevation or 0.0), math.sin(plot.elevation or 0.0)
    across = max(spec.sigma_azimuth * max(abs(ce), _LEAST_COSINE), _LEAST_SIGMA)
    upward = 0.0 if spec.sigma_elevation is None else max(spec.sigma_elevation, _LEAST_SIGMA)
    if plot.elevation is None and abs(rotation[2, 2]) > 0.1:
        # Of the rays at this azimuth of the sensor's own, take the one that is level in the world.
        se = float((rotation[2, 0] * ca + rotation[2, 1] * sa) / rotation[2, 2])
    ray = body_ray(
        (ce * ca, ce * sa, -se),
        (-sa * across, ca * across, 0.0),
        (-se * ca * upward, -se * sa * upward, -ce * upward),
        rotation,
        tremors,
    )
    return Sighting(
        ray[0],
        None if plot.elevation is None else ray[1],
        (ray[2], 0.0, 0.0) if plot.elevation is None else ray[2:],
        plot.range_m,
        (spec.sigma_m or 0.0) ** 2,
        plot.range_rate_mps,
        (spec.sigma_mps or 0.0) ** 2,
        plot.label,
    )
