"""The files that a campaign and a margin search both leave."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from hil.text import csv_text, write_text
from scenarios.campaigns.cases import written
from scenarios.campaigns.sample import Sample, described, digest, metric_names, worst_first
from scenarios.running.result import SUMMARY_FORMAT


def write_products(folder: Path, samples: Sequence[Sample], findings: Mapping[str, Any], report: str) -> None:
    """summary.json, which opens with `findings`, runs.csv and report.html."""
    first = samples[0].results[0]
    failed = [
        {"seed": run.seed, "values": sample.values, "causes": run.failures, "command": sample.command(run.seed)}
        for sample, run in worst_first(samples)
        if not run.passed
    ]
    summary = {
        "format": SUMMARY_FORMAT,
        "scenario": first.scenario,
        "seed": first.seed,
        "runs": sum(len(sample.results) for sample in samples),
        "runs_per_case": len(samples[0].results),
        "digest": digest(samples),
        **findings,
        "cases": [described(sample) for sample in samples],
        "failed": failed,
    }
    write_text(folder / "summary.json", json.dumps(summary, indent=2, allow_nan=False, default=str) + "\n")
    write_text(folder / "runs.csv", _runs_csv(samples))
    write_text(folder / "report.html", report)


def _runs_csv(samples: Sequence[Sample]) -> str:
    names = metric_names(samples)
    rows: list[list[Any]] = [["seed", *samples[0].values, *names, "passed", "digest", "causes", "command"]]
    for sample in samples:
        for run in sample.results:
            metrics = [run.metrics.get(name, "") for name in names]
            notes = [run.passed, run.digest, "; ".join(run.failures), sample.command(run.seed)]
            rows.append([run.seed, *sample.values.values(), *metrics, *notes])
    return "".join(",".join(map(_cell, row)) + "\n" for row in rows)


def _cell(value: Any) -> str:
    if type(value) in (int, float):
        return repr(value)
    return csv_text(value if isinstance(value, str) else written(value))
