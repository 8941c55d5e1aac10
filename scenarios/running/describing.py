"""What a timeline is told of a run before it starts and after it ends, so that it can be replayed by itself."""

import math
import platform
from functools import cache
from importlib import metadata

from estimators.base import Estimator
from hil.timeline.about import Closing, Opening, Sheet, Traits
from scenarios.assembly import Assembly

_LIBRARIES = ("hil-bench", "numpy", "numba", "scipy", "simpy", "opencv-python-headless", "msgspec")


@cache
def versions() -> dict[str, str]:
    """Of all that can change a digest."""
    found = {"python": platform.python_version(), "system": f"{platform.system()} {platform.machine()}"}
    for library in _LIBRARIES:
        try:
            found[library] = metadata.version(library)
        except metadata.PackageNotFoundError:
            found[library] = "unknown"
    return found


def opening(assembly: Assembly) -> Opening:
    scenario, bench = assembly.scenario, assembly.bench
    return Opening(
        name=scenario.name,
        seed=scenario.settings.seed,
        scenario=scenario.document.tables,
        versions=versions(),
        start=assembly.start,
        end=assembly.end,
        armed=bench.armed,
        sheets={name: Sheet.of(spec) for name, spec in bench.specs.items()},
        spans={name: target.span for name, target in assembly.world.targets.items()},
        estimators={
            estimator.name: Traits(*(getattr(estimator, trait) for trait in Traits.__struct_fields__))
            for estimator in assembly.of_type(Estimator)
        },
        code_folders={
            name: str(scenario.document.source_of((part.section, name, "kind")).folder)
            for name, part in scenario.parts.items()
            if ":" in part.kind or part.kind == "external"
        },
    )


def closing(assembly: Assembly, stopped: str | None) -> Closing:
    components = assembly.components
    return Closing(
        end=assembly.bench.clock.now,
        stopped=stopped,
        faults=assembly.scenario.document.tables.get("faults", {}),
        metrics={
            name: {key: None if v is None or not math.isfinite(v) else v + 0 for key, v in part.metrics().items()}
            for name, part in components.items()
        },
        outages={name: part.outages() for name, part in components.items()},
    )
