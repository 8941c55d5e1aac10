"""Gets the outcome of each seed of each case: from the journal if it is there, and otherwise from an engine."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from hil.errors import InputError
from scenarios.campaigns.cases import Case
from scenarios.campaigns.engines import Engine, InProcess, LocalPool, cores
from scenarios.campaigns.journal import Journal
from scenarios.campaigns.trial import Outcome
from scenarios.running.interrupts import Interrupts

Progress = Callable[[int, int], object]
"""Called with the number of runs finished and the number asked for so far."""

_MOST_JOBS = 1024

log = logging.getLogger(__package__)


@dataclass(frozen=True)
class Means:
    """How runs are carried out and kept. None of it changes a result."""

    jobs: int | None
    cluster: str | None
    folder: Path | None
    overwrite: bool
    arm: bool
    progress: Progress | None

    def engine(self, cases: Sequence[Case]) -> Engine:
        if self.jobs is not None and not 1 <= self.jobs <= _MOST_JOBS:
            raise InputError(f"--jobs: must be from 1 to {_MOST_JOBS}, not {self.jobs}")
        if self.jobs is not None and self.cluster is not None:
            raise InputError("--jobs: a cluster has workers of its own; give --jobs or --cluster, not both")
        tie = None
        if any(case.live for case in cases):
            tie = "works with real devices or in real time"
        elif any(part.kind.startswith("__main__:") for case in cases for part in case.scenario.parts.values()):
            tie = "names a class in __main__, which no worker can import"
        if self.cluster is not None:
            if tie:
                raise InputError(f"--cluster: the scenario {tie}, so it must run on this machine")
            from scenarios.campaigns.cluster import Cluster

            return Cluster(self.cluster)
        if tie and self.jobs != 1:
            log.warning("The scenario %s, so its runs go one at a time.", tie)
        return InProcess(self.arm) if tie else LocalPool(self.jobs or cores())


class Runner:
    """`reused` counts the runs that were taken from the journal."""

    def __init__(self, engine: Engine, journal: Journal | None, progress: Progress | None) -> None:
        self._engine, self._journal = engine, journal
        self._progress = progress or (lambda finished, asked: None)
        self._outcomes = dict(journal.kept) if journal else {}
        self._finished = self._asked = self.reused = 0

    def outcomes(self, cases: Sequence[Case], seeds: range) -> list[list[Outcome]]:
        """For each case, the outcomes in the order of the seeds."""
        wanted = {(case.identity, seed): (case, seed) for case in cases for seed in seeds}
        orders = [order for key, order in wanted.items() if key not in self._outcomes]
        self._asked += len(wanted)
        self._finished += len(wanted) - len(orders)
        self.reused += len(wanted) - len(orders)
        self._progress(self._finished, self._asked)
        for case, outcome in self._engine.run(orders):
            self._outcomes[case.identity, outcome.result.seed] = outcome
            # A run that stopped is tried again on resuming, since a device or a machine may have been to blame.
            if self._journal and not outcome.result.stopped:
                self._journal.add(case.identity, outcome)
            self._finished += 1
            self._progress(self._finished, self._asked)
        return [[self._outcomes[case.identity, seed] for seed in seeds] for case in cases]


@contextmanager
def running(command: str, cases: Sequence[Case], means: Means) -> Iterator[Runner]:
    """A runner for `cases` and their like. SIGTERM interrupts it as Ctrl-C does, and its workers end with it."""
    with Interrupts(), ExitStack() as closing:
        engine = means.engine(cases)
        closing.callback(engine.close)
        journal = None
        if means.folder is not None:
            journal = Journal(means.folder, command, {case.identity for case in cases}, means.overwrite)
            closing.callback(journal.close)
        yield Runner(engine, journal, means.progress)
