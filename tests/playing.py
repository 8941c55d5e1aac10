"""Runs scenarios written as dictionaries, and keeps every message."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import stats

from hil.errors import RunError
from scenarios.assembly import Assembly, assemble
from scenarios.loading.document import Document, Source
from scenarios.loading.loader import check, load
from scenarios.running.result import Result
from scenarios.running.run import Run

UNRENDERED = {"sensors.eo.render": False, "sensors.ir.render": False}
# Statistical bounds let a right implementation through but for this chance.
RISK = 1e-4


@dataclass
class Played:
    result: Result
    assembly: Assembly
    messages: list

    @property
    def metrics(self):
        return self.result.metrics

    def of(self, source, kind):
        return [m for m in self.messages if m.source == source and type(m) is kind]


def scenario(tables, folder=Path()):
    document = Document()
    document.merge({"format": 1, "duration_s": 1, **tables}, Source("test", folder))
    return check("test", document)


def play(tables, overrides=None, seed=None, speed=None, on_frame=None):
    """`tables` is a scenario's content, or the name of a scenario to be overridden."""
    assembly = assemble(scenario(tables) if isinstance(tables, dict) else load(tables, overrides, seed))
    messages = []
    assembly.bench.bus.tap(messages.append)
    if on_frame:
        assembly.world.frame_watchers.append(on_frame)
    run = Run(assembly, speed)
    result = run.execute()
    if run.cause:
        raise RunError(result.stopped) from run.cause
    return Played(result, assembly, messages)


def optical(duration_s, **overrides):
    """The start of the shipped optical scenario, with statistical centroids."""
    return play("optical", {**UNRENDERED, "duration_s": duration_s, "score_from_s": 0.5, **overrides})


def assert_gaussian(errors, sigma, mean=0.0):
    """Independent errors have this mean and deviation, within their sampling distributions."""
    errors = np.ravel(errors) - mean
    assert abs(errors.mean()) < stats.norm.isf(RISK / 2) * sigma / np.sqrt(errors.size)
    low, high = stats.chi2.interval(1 - RISK, errors.size)
    assert low < (errors**2).sum() / sigma**2 < high


def assert_binomial(count, trials, probability):
    low, high = stats.binom.interval(1 - RISK, trials, probability)
    assert low <= count <= high


def assert_poisson(count, mean):
    low, high = stats.poisson.interval(1 - RISK, mean)
    assert low <= count <= high
