"""Where runs are carried out. A Dask cluster is in `cluster`."""

import os
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from typing import Protocol

from scenarios.campaigns.cases import Case
from scenarios.campaigns.trial import Job, Outcome, perform
from scenarios.campaigns.worker import Workers

Order = tuple[Case, int]
"""A case and a seed."""


class Engine(Protocol):
    def run(self, orders: Sequence[Order]) -> Iterator[tuple[Case, Outcome]]:
        """Each outcome as it comes, in any order."""

    def close(self) -> None: ...


def cores() -> int:
    """Those that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _job(case: Case, seed: int, arm: bool) -> Job:
    return Job(case.scenario.name, case.scenario.document, seed, arm)


class InProcess:
    """One run at a time in the caller's process, where Ctrl-C makes real devices safe just as in a single run."""

    def __init__(self, arm: bool) -> None:
        self._arm = arm

    def run(self, orders: Sequence[Order]) -> Iterator[tuple[Case, Outcome]]:
        for case, seed in orders:
            yield case, perform(_job(case, seed, self._arm))

    def close(self) -> None:
        pass


class LocalPool:
    """Worker processes on this machine, with a thread to wait on each."""

    def __init__(self, count: int) -> None:
        self._workers = Workers()
        self._threads = ThreadPoolExecutor(count)

    def run(self, orders: Sequence[Order]) -> Iterator[tuple[Case, Outcome]]:
        cases = {self._threads.submit(self._workers.run, _job(case, seed, False)): case for case, seed in orders}
        for future in as_completed(cases):
            yield cases.pop(future), future.result()

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        self._workers.close()
        self._threads.shutdown()
