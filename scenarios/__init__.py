"""A file in, a verdict out.

import scenarios
result = scenarios.run("optical", seed=2)
print(result.passed, result.metrics["tracker.position_rmse_m"])
"""

import importlib
from typing import TYPE_CHECKING, Any

from hil.errors import InputError, RunError

if TYPE_CHECKING:
    from hil.timeline.reader import Timeline
    from scenarios.campaigns.api import campaign, margin
    from scenarios.campaigns.results import Campaign, Margin
    from scenarios.replaying.api import export, replay
    from scenarios.running.api import run
    from scenarios.running.result import Result

__all__ = [
    "Campaign",
    "InputError",
    "Margin",
    "Result",
    "RunError",
    "Timeline",
    "campaign",
    "export",
    "margin",
    "replay",
    "run",
]

# Imported on first use, so that `hil --help` does not wait for NumPy.
_HOMES = {
    "campaign": "scenarios.campaigns.api",
    "margin": "scenarios.campaigns.api",
    "Campaign": "scenarios.campaigns.results",
    "Margin": "scenarios.campaigns.results",
    "run": "scenarios.running.api",
    "Result": "scenarios.running.result",
    "Timeline": "hil.timeline.reader",
    "export": "scenarios.replaying.api",
    "replay": "scenarios.replaying.api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'scenarios' has no attribute '{name}'")
    return getattr(importlib.import_module(_HOMES[name]), name)
