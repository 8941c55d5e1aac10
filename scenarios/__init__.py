"""A file in, a verdict out.

import scenarios
result = scenarios.run("optical", seed=2)
print(result.passed, result.metrics["tracker.position_rmse_m"])
"""

import importlib
from typing import TYPE_CHECKING, Any

from hil.errors import InputError, RunError

if TYPE_CHECKING:
    from scenarios.running.api import run
    from scenarios.running.result import Result

__all__ = ["InputError", "Result", "RunError", "run"]

# Imported on first use, so that `hil --help` does not wait for NumPy.
_HOMES = {"run": "scenarios.running.api", "Result": "scenarios.running.result"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'scenarios' has no attribute '{name}'")
    return getattr(importlib.import_module(_HOMES[name]), name)
