"""Builds a scenario's components on one bench. Nothing is compiled, opened or started here."""

from collections.abc import Iterable, Iterator
from typing import Any, TypeVar

from emulators.world import Emulator, World
from estimators.base import Estimator
from estimators.sight.stage import LineOfSight
from hil.clock import Clock, nanoseconds
from hil.component import Bench, Component
from hil.errors import InputError, SettingError
from hil.plugins import where_raised
from hil.specs import GimbalSpec, ImagerSpec, PlatformSpec, PlotSensorSpec, RangeFinderSpec
from scenarios.loading.loader import Part, Scenario

C = TypeVar("C")


class Assembly:
    """The components of one run. `build` adds parts; `assemble` is the usual way to add them all."""

    def __init__(self, scenario: Scenario, armed: bool = False) -> None:
        settings = scenario.settings
        self.scenario = scenario
        self.start = nanoseconds(settings.start_s)
        self.end = self.start + nanoseconds(settings.duration_s)
        self.bench = Bench(Clock(self.start), settings.seed, armed)
        estimators = (part for part in scenario.parts.values() if part.section == "estimators")
        self.bench.inputs = {part.name: tuple(part.settings.inputs) for part in estimators}
        self.world = World(self.end, settings.environment, settings.origin)
        self.components: dict[str, Component] = {}
        self.stages: dict[str, LineOfSight] = {}
        """Each sensor's line-of-sight stage, once an estimator needs it."""

    def build(self, parts: Iterable[Part]) -> None:
        """Construct `parts`, in order. What a constructor refuses is reported with its place in the scenario."""
        for part in parts:
            if part.section in ("estimators", "controllers"):
                self._add_stages()
            shared: Any = (self.bench, self.world) if issubclass(part.component, Emulator) else (self.bench,)
            try:
                self.components[part.name] = part.component(part.name, part.settings, *shared)
            except SettingError as error:
                raise self.refusal(part, error.key, error.cause) from error
            except InputError as error:
                raise self.refusal(part, "", str(error)) from error
            except Exception as error:
                raise self.refusal(part, "", f"could not be built: {where_raised(error)}") from error

    def refusal(self, part: Part, key: str, cause: str) -> InputError:
        place = (part.section, part.name, *filter(None, key.split(".")))
        return InputError(self.scenario.document.problem(place, cause))

    def of_type(self, kind: type[C]) -> Iterator[C]:
        return (component for component in self.components.values() if isinstance(component, kind))

    def check_links(self) -> None:
        """Refuse a reference to an estimator that does not publish what is wanted of it, or a second pilot."""
        drivers: dict[str, str] = {}
        for part in (part for part in self.scenario.parts.values() if part.name in self.components):
            driven = getattr(part.settings, "drives", None)
            steered = isinstance(driven, str) and isinstance(self.bench.specs.get(driven), GimbalSpec | PlatformSpec)
            if steered and drivers.setdefault(str(driven), part.name) != part.name:
                raise self.refusal(part, "drives", f"'{drivers[str(driven)]}' drives '{driven}' already")
            for key, ability in (("follow", "tracks"), ("carries", "tracks"), ("corrected_by", "biases")):
                value = getattr(part.settings, key, None) or []
                for other in [value] if isinstance(value, str) else value:
                    linked = self.components.get(other)
                    if isinstance(linked, Estimator) and not getattr(linked, f"publishes_{ability}"):
                        raise self.refusal(part, key, f"'{other}' publishes no {ability}")
            self._check_feedback(part)

    def _check_feedback(self, part: Part) -> None:
        """Tracks that are already corrected hide the biases from the estimator that corrects them."""
        parts = self.scenario.parts
        corrector = parts.get(getattr(part.settings, "corrected_by", None) or "")
        for link in corrector.settings.inputs if corrector and corrector.kind == "track_registration" else ():
            if getattr(parts[link].settings, "carries", None) == part.name:
                cause = f"that estimator finds the biases from these tracks, over '{link}', so they must keep them"
                raise self.refusal(part, "corrected_by", cause)

    def _add_stages(self) -> None:
        for name, part in self.scenario.parts.items():
            sees = isinstance(self.bench.specs.get(name), ImagerSpec | RangeFinderSpec | PlotSensorSpec)
            if part.section == "sensors" and sees and name not in self.stages:
                self.stages[name] = LineOfSight(name, name, self.bench.specs, self.bench)


def assemble(scenario: Scenario, armed: bool = False) -> Assembly:
    """Every component of the scenario."""
    assembly = Assembly(scenario, armed)
    assembly.build(scenario.parts.values())
    assembly.check_links()
    return assembly
