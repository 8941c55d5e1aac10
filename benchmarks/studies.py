"""How long each study takes at its full number of runs."""

import importlib
import time

from benchmarks.measuring import Figure
from scenarios.studies.catalogue import STUDIES


def measure() -> list[Figure]:
    figures = []
    for name, (module, _) in STUDIES.items():
        began = time.perf_counter()
        importlib.import_module(module).run(None, 1)
        figures.append(Figure(f"`hil study {name}`", time.perf_counter() - began, "s", at_most=60))
    return figures
