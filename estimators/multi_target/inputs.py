"""What the data sheets of its inputs tell a tracker."""

from collections.abc import Sequence

from estimators.multi_target.surveillance import Sensor
from hil.errors import SettingError
from hil.specs import ImagerSpec, PlotSensorSpec, RangeFinderSpec, Spec


def describe(specs: Sequence[Spec]) -> list[Sensor]:
    """The sensors as a tracker needs to know them."""
    if all(isinstance(spec, RangeFinderSpec) for spec in specs):
        raise SettingError("inputs", "ranges alone cannot place a target; add an imager, a radar or a bearing sensor")
    return [Sensor(spec.period_s, isinstance(spec, PlotSensorSpec) and spec.rotating) for spec in specs]


def measures_elevation(spec: Spec) -> bool:
    return isinstance(spec, ImagerSpec) or (isinstance(spec, PlotSensorSpec) and spec.sigma_elevation is not None)


def held_height(specs: Sequence[Spec], height_m: float | None) -> float | None:
    """The height at which targets are held: the one given, or zero if nothing measures elevation."""
    return height_m if any(map(measures_elevation, specs)) else height_m or 0.0
