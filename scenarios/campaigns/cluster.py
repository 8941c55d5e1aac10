"""Runs on a Dask cluster, whose workers need the bench installed but share no disk with the caller."""

import contextlib
import logging
import pickle
import queue
import shutil
import tempfile
import threading
import uuid
import warnings
import weakref
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from importlib import metadata
from pathlib import Path
from typing import Any

from hil.errors import InputError, RunError
from hil.plugins import import_extra
from scenarios.campaigns.cases import Case, with_values
from scenarios.campaigns.engines import Order
from scenarios.campaigns.files import content, files_in
from scenarios.campaigns.trial import Job, Outcome, stopped
from scenarios.campaigns.worker import Workers
from scenarios.loading.document import Document, Source

_MODULES = "modules"
# A parcel lies in the memory of the caller, the scheduler and each worker.
_MOST_BYTES = 2e9
_CONNECT_S = 10
_LOOK_UP_S = 5.0
_LINGER_S = 5.0

log = logging.getLogger(__package__)


class Site:
    """A parcel's files on one worker, and the processes that use them. Both go when it does.

    Runs get processes of their own because Dask's threads share one interpreter, with earlier campaigns' modules in it.
    """

    def __init__(self, packed: bytes) -> None:
        version, files = pickle.loads(packed)
        if version != (installed := metadata.version("hil-bench")):
            raise RunError(f"a worker has hil-bench {installed}, and this machine has {version}")
        scratch = import_extra("distributed", "cluster").get_worker().local_directory
        self.folder = Path(tempfile.mkdtemp(prefix="hil-", dir=scratch))
        self.workers = Workers([str(self.folder / _MODULES)])
        weakref.finalize(self, _clear, self.folder, self.workers)
        for name, (mode, data) in files.items():
            path = self.folder / name
            (path if data is None else path.parent).mkdir(parents=True, exist_ok=True)
            if data is not None:
                path.write_bytes(data)
                path.chmod(mode)


_sites: "weakref.WeakValueDictionary[str, Site]" = weakref.WeakValueDictionary()
_unpacking = threading.Lock()


class Parcel:
    """Files for the workers. Dask holds it as the result of a task, so a worker that joins late gets it too, and lets
    it go when the campaign ends, even if that is killed.
    """

    def __init__(self, key: str, packed: bytes) -> None:
        self._key, self._packed = key, packed
        self._site: Site | None = None

    def __reduce__(self) -> tuple[type, tuple[str, bytes]]:
        return Parcel, (self._key, self._packed)

    def open(self) -> Site:
        with _unpacking:
            if self._site is None:
                self._site = _sites[self._key] = _sites.get(self._key) or Site(self._packed)
                weakref.finalize(self, _linger, self._site).atexit = False
            return self._site


def _linger(site: Site) -> None:
    """Dask also drops an idle worker's parcel, as between the steps of a search, so its site waits a while."""
    timer = threading.Timer(_LINGER_S, lambda: site)
    timer.daemon = True
    timer.start()


def _contents(paths: Sequence[Path], modules: Mapping[str, Path]) -> dict[str, tuple[int, bytes | None]]:
    """The permissions and bytes of each file, by its place in a parcel. A folder has no bytes."""
    files = {f"{_MODULES}/{name}": file for name, file in modules.items()}
    size = 0
    for shelf, path in enumerate(paths):
        inside = files_in(path)
        size += sum(file.stat().st_size for file in inside.values())
        if size > _MOST_BYTES:
            raise InputError(f"--cluster: with {path}, there is over {_MOST_BYTES / 1e9:g} GB to send to each worker")
        files |= {f"{shelf}/{name}": file for name, file in {path.name: path, **inside}.items()}
    return {
        name: (file.stat().st_mode & 0o777, None if file.is_dir() else content(file)) for name, file in files.items()
    }


def _clear(folder: Path, workers: Workers) -> None:
    workers.close()
    shutil.rmtree(folder, ignore_errors=True)


def _run_remotely(parcel: Parcel, packed: bytes, seed: int) -> Outcome:
    site = parcel.open()
    name, tables, places = pickle.loads(packed)
    document = Document(tables, {(): Source(name, site.folder / _MODULES)})
    document = with_values(document, {key: str(site.folder / place) for key, place in places.items()})
    return site.workers.run(Job(name, document, seed, False))


class Cluster:
    """A connection to a scheduler. Dask itself gives a lost worker's runs to the others."""

    def __init__(self, address: str) -> None:
        self._dask = import_extra("distributed", "cluster")
        self._address = address
        self._parcels: dict[object, Any] = {}
        if not address.strip():
            raise InputError("--cluster: needs a scheduler's address, such as tcp://host:8786")
        # Made in two steps, to close one that fails to connect: left to the collector, it would hang the exit.
        self._client = self._dask.Client.__new__(self._dask.Client)
        try:
            self._client.__init__(address, timeout=_CONNECT_S, set_as_default=False)
        except BaseException as error:
            self.close()
            if isinstance(error, ValueError | TypeError):
                raise InputError(f"--cluster {address}: not an address like tcp://host:8786: {error}") from error
            if isinstance(error, OSError):
                raise RunError(f"--cluster {address}: no Dask scheduler answered within {_CONNECT_S} s") from error
            raise

    def run(self, orders: Sequence[Order]) -> Iterator[tuple[Case, Outcome]]:
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        packed: dict[str, tuple[Any, bytes]] = {}
        waiting: dict[Any, Order] = {}
        # Tasks of one name are queued and dealt out evenly, rather than heaped on the worker that has the parcel.
        group = f"hil-run-{uuid.uuid4().hex}"
        for number, (case, seed) in enumerate(orders):
            if case.identity not in packed:
                packed[case.identity] = self._pack(case)
            future = self._client.submit(_run_remotely, *packed[case.identity], seed, key=(group, number))
            waiting[future] = case, seed
            future.add_done_callback(finished.put)
        while waiting:
            future = self._next(finished)
            case, seed = waiting.pop(future)
            yield case, self._outcome(future, case, seed)

    def close(self) -> None:
        # A client that is trying to reconnect logs a traceback on being closed.
        logger = logging.getLogger("distributed.client")
        was, logger.disabled = logger.disabled, True
        with contextlib.suppress(Exception):
            self._client.close()
        logger.disabled = was

    def _pack(self, case: Case) -> tuple[Any, bytes]:
        """The parcel that a case needs, sent unless it has been, and the case itself."""
        paths = tuple(dict.fromkeys(case.recordings.values()))
        places = {key: f"{paths.index(path)}/{path.name}" for key, path in case.recordings.items()}
        names = (paths, tuple(case.modules.values()))
        if names not in self._parcels:
            data = pickle.dumps((metadata.version("hil-bench"), _contents(paths, case.modules)))
            key = uuid.uuid4().hex
            with warnings.catch_warnings():
                # Scattered data, which Dask suggests instead, would be lost with the worker that held it.
                warnings.filterwarnings("ignore", "Sending large graph")
                self._parcels[names] = self._client.submit(Parcel, key, data, key=f"hil-files-{key}")
        return self._parcels[names], pickle.dumps((case.scenario.name, case.scenario.document.tables, places))

    def _next(self, finished: "queue.SimpleQueue[Any]") -> Any:
        said = False
        while True:
            try:
                return finished.get(timeout=_LOOK_UP_S)
            except queue.Empty:
                pass
            try:
                idle = not self._client.nthreads()
            except (OSError, AttributeError) as error:
                raise self._lost() from error
            if idle and not said:
                said = True
                log.warning("The cluster has no workers. Waiting for one to join.")

    def _outcome(self, future: Any, case: Case, seed: int) -> Outcome:
        try:
            outcome: Outcome = future.result()
        except self._dask.KilledWorker:
            job = Job(case.scenario.name, case.scenario.document, seed, False)
            return stopped(job, "each Dask worker that took it up died")
        except (CancelledError, self._dask.comm.CommClosedError) as error:
            raise self._lost() from error
        except Exception as error:
            if self._client.status != "running":
                raise self._lost() from error
            cause = str(error) if isinstance(error, RunError) else f"{type(error).__name__}: {error}"
            hint = ". The scheduler and every worker need hil-bench installed." * (
                not isinstance(error, RunError | OSError)
            )
            raise RunError(f"--cluster {self._address}: {cause}{hint}") from error
        return outcome

    def _lost(self) -> RunError:
        return RunError(f"--cluster {self._address}: the scheduler was lost, or it cancelled the runs")
