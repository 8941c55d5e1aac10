"""A process that carries out runs, and the handle by which it is given them.

It is a fresh interpreter rather than one of multiprocessing's: a fork would inherit the caller's threads and BLAS
settings, and a spawn would run the caller's script again. A lost one is also traced to the run that it held.
"""

import _thread
import contextlib
import gc
import logging
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Sequence
from typing import IO

from hil.compiled import COMPILING, announcing_compilation
from hil.errors import RunError
from scenarios.campaigns.trial import Job, Outcome, attempt, stopped

ATTEMPTS = 3
_START = "import sys; sys.path[:] = sys.argv[1:]; from scenarios.campaigns.worker import serve; serve()"
_THREAD_COUNTS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENCV_FOR_THREADS_NUM")
# What a worker says before each outcome, the second only if it applies.
_BEGUN, _COMPILING, _DONE = b"b", b"c", b"d"
_GRACE_S = 3.0
_COLLECT_S = 3.0

log = logging.getLogger(__package__)


class Workers:
    """Each call of `run` has a process to itself, started if none is idle. `folders` are searched for modules first."""

    def __init__(self, folders: Sequence[str] = ()) -> None:
        self._paths = [*folders, *sys.path]
        self._idle: list[subprocess.Popen[bytes]] = []
        self._all: set[subprocess.Popen[bytes]] = set()
        self._lock = threading.Lock()
        self._closed = self._said_compiling = False

    def run(self, job: Job) -> Outcome:
        """A run whose process dies is tried again in a new one."""
        answered = False
        for _ in range(ATTEMPTS):
            process = self._take()
            assert process.stdin and process.stdout
            with contextlib.suppress(OSError, EOFError, ValueError, pickle.UnpicklingError):
                pickle.dump(job, process.stdin)
                process.stdin.flush()
                while (sign := process.stdout.read(1)) in (_BEGUN, _COMPILING):
                    answered = True
                    if sign == _COMPILING and not self._said_compiling:
                        self._said_compiling = True
                        log.warning(COMPILING)
                outcome: Outcome = pickle.load(process.stdout)
                self._idle.append(process)
                return outcome
            _end([process])
            with self._lock:
                self._all.discard(process)
            code = process.returncode
            cause = f"exit status {code}" if code >= 0 else signal.strsignal(-code) or f"signal {-code}"
            if not self._closed:
                log.warning("A worker was lost with seed %d (%s).", job.seed, cause)
        if not answered:
            raise RunError(f"a worker process could not start ({cause})")
        return stopped(job, f"its worker died in each of {ATTEMPTS} tries ({cause})")

    def close(self) -> None:
        with self._lock:
            self._closed = True
            processes = list(self._all)
        _end(processes)

    def _take(self) -> "subprocess.Popen[bytes]":
        with self._lock:
            if self._closed:
                raise RunError("the campaign has ended")
            if self._idle:
                return self._idle.pop()
            try:
                # In a session of its own, so that Ctrl-C reaches the campaign alone.
                process = subprocess.Popen(
                    [sys.executable, "-c", _START, *self._paths],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    env=dict.fromkeys(_THREAD_COUNTS, "1") | dict(os.environ),
                    start_new_session=True,
                )
            except OSError as error:
                raise RunError(f"a worker process could not start: {error.strerror}. Try fewer --jobs.") from error
            self._all.add(process)
            return process


def _end(processes: Sequence["subprocess.Popen[bytes]"]) -> None:
    """Closing its input asks a worker to stop, which lets its components close."""
    for process in processes:
        assert process.stdin
        with contextlib.suppress(OSError, ValueError):
            process.stdin.close()
    deadline = time.monotonic() + _GRACE_S
    for process in processes:
        try:
            process.wait(max(deadline - time.monotonic(), 0))
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()
        assert process.stdout
        process.stdout.close()


def serve() -> None:
    """The worker's side: jobs in on standard input, outcomes out on standard output."""
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # What a user's component prints or reads must stay out of those pipes.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    jobs: queue.SimpleQueue[Job | None] = queue.SimpleQueue()
    collected = time.monotonic()

    def say(data: bytes) -> None:
        replies.write(data)
        replies.flush()

    try:
        threading.Thread(target=_listen, args=(requests, jobs), daemon=True).start()
        while job := jobs.get():
            say(_BEGUN)
            with announcing_compilation(lambda: say(_COMPILING)):
                outcome = attempt(job)
            sys.stdout.flush()
            say(_DONE + pickle.dumps(outcome))
            # A run freezes what the one before left behind, so the collector would seldom get to it.
            if time.monotonic() - collected > _COLLECT_S:
                gc.collect()
                collected = time.monotonic()
    except (KeyboardInterrupt, BrokenPipeError):
        pass
    except Exception:
        log.exception("A worker failed.")
    finally:
        # The listening thread holds a pipe, which a normal exit would wait for.
        os._exit(1)


def _listen(requests: IO[bytes], jobs: "queue.SimpleQueue[Job | None]") -> None:
    """When the campaign goes, for whatever reason, the run in hand is interrupted."""
    try:
        with contextlib.suppress(EOFError):
            while True:
                jobs.put(pickle.load(requests))
    finally:
        jobs.put(None)
        # The interruption may land in a finaliser, which would print it and carry on to that None.
        sys.unraisablehook = lambda _: None
        _thread.interrupt_main()
