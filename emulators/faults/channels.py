"""The measured quantities of each kind of report, by name, so that one fault can change any of them."""

import math
from collections.abc import Callable, Collection

from msgspec.structs import replace

from emulators.device import Device
from emulators.imager.lens import Lens
from hil.frames import bearing, direction, vector
from hil.messages import Angles, Centroid, Centroids, Message, Navigation, Plot, Plots, Range
from hil.specs import ImagerSpec, PlotSensorSpec

# Takes a channel's name and its value, in SI and radians, and returns the new value.
Change = Callable[[str, float], float]

UNITS = {
    "u": "px",
    "v": "px",
    **dict.fromkeys(("azimuth", "elevation", "pan", "tilt", "yaw", "pitch", "roll"), "deg"),
    **dict.fromkeys(("range", "east", "north", "up"), "m"),
    "range_rate": "mps",
}

_OF_REPORT: dict[type[Message], tuple[str, ...]] = {
    Centroids: ("u", "v", "azimuth", "elevation"),
    Range: ("range",),
    Angles: ("pan", "tilt"),
    Navigation: ("yaw", "pitch", "roll", "east", "north", "up"),
}


def channels(device: Device) -> tuple[str, ...]:
    """What a device measures."""
    spec = getattr(device, "spec", None)
    if isinstance(spec, PlotSensorSpec):
        sigmas = spec.sigma_azimuth, spec.sigma_elevation, spec.sigma_m, spec.sigma_mps
        names = "azimuth", "elevation", "range", "range_rate"
        return tuple(name for name, sigma in zip(names, sigmas, strict=True) if sigma is not None)
    return _OF_REPORT.get(device.reports, ())


def in_si(channel: str, value: float) -> float:
    return math.radians(value) if UNITS[channel] == "deg" else value


def changed(device: Device, report: Message, touched: Collection[str], change: Change) -> Message:
    """A copy of `report` with `change` applied to the `touched` channels of each detection in it."""

    def apply(channel: str, value: float) -> float:
        return change(channel, value) if channel in touched else value

    match report:
        case Centroids() if isinstance(device.spec, ImagerSpec):
            turned = report.centroids
            if "azimuth" in touched or "elevation" in touched:
                turned = _turned_in_the_world(device, Lens.from_spec(device.spec), report, apply)
            moved = (replace(c, u_px=apply("u", c.u_px), v_px=apply("v", c.v_px)) for c in turned)
            return replace(report, centroids=tuple(moved))
        case Plots():
            return replace(report, plots=tuple(_changed_plot(plot, apply) for plot in report.plots))
        case Range() if report.range_m is not None:
            return replace(report, range_m=max(apply("range", report.range_m), 0.0))
        case Angles():
            return replace(report, pan=apply("pan", report.pan), tilt=apply("tilt", report.tilt))
        case Navigation():
            return replace(
                report,
                attitude=vector([*map(apply, ("yaw", "pitch", "roll"), report.attitude)]),
                position_m=vector([*map(apply, ("east", "north", "up"), report.position_m)]),
            )
    return report


def _changed_plot(plot: Plot, apply: Change) -> Plot:
    return replace(
        plot,
        azimuth=apply("azimuth", plot.azimuth) % math.tau,
        elevation=None if plot.elevation is None else apply("elevation", plot.elevation),
        range_m=None if plot.range_m is None else max(apply("range", plot.range_m), 0.0),
        range_rate_mps=None if plot.range_rate_mps is None else apply("range_rate", plot.range_rate_mps),
    )


def _turned_in_the_world(imager: Device, lens: Lens, report: Centroids, apply: Change) -> tuple[Centroid, ...]:
    """Move each centroid to the pixel whose line of sight has the changed azimuth and elevation."""
    if not report.centroids:
        return ()
    rotation = imager.pose(report.stamp).rotation
    rays = lens.rays([(centroid.u_px, centroid.v_px) for centroid in report.centroids])
    turned = []
    for centroid, ray in zip(report.centroids, rays, strict=True):
        azimuth, elevation = bearing(rotation.dot(ray))
        ray = direction(apply("azimuth", azimuth), apply("elevation", elevation)).dot(rotation)
        if pixel := lens.project(*ray.tolist()):
            turned.append(replace(centroid, u_px=pixel[0], v_px=pixel[1]))
    return tuple(turned)
