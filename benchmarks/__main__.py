"""`python -m benchmarks [NAME...]` runs the benchmarks and prints the table kept in docs/benchmarks.md."""

import importlib
import os
import pkgutil
import platform
import sys
import timeit
from pathlib import Path

from benchmarks.measuring import Figure


def row(figure: Figure) -> str:
    limits = [f"{sign} {limit:g}" for sign, limit in (("≥", figure.at_least), ("≤", figure.at_most)) if limit]
    target = ", ".join(limits) + ("" if figure.met else " **missed**")
    value = f"{figure.value:.3g}" if figure.value < 1000 else f"{figure.value:.0f}"
    return f"| {figure.work} | {value} {figure.unit} | {target} | {figure.detail} |"


def main() -> None:
    # One core, unless a benchmark starts workers of its own.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    modules = [module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)]) if not module.ispkg]
    known = [name for name in modules if name not in ("__main__", "measuring")]
    chosen = sys.argv[1:] or known
    if unknown := set(chosen) - set(known):
        sys.exit(f"No benchmark named {', '.join(sorted(unknown))}. Choose from: {', '.join(known)}.")
    print(f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    yardstick_us = min(timeit.repeat("sum(range(1000))", number=1000, repeat=20)) * 1000
    print(f"As a yardstick, `sum(range(1000))` takes {yardstick_us:.0f} µs.\n")
    print("| Work | Measured | Target | Detail |\n|---|---|---|---|")
    for name in chosen:
        for figure in importlib.import_module(f"benchmarks.{name}").measure():
            print(row(figure), flush=True)


if __name__ == "__main__":
    main()
