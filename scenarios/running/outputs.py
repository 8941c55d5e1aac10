"""What a run writes as it goes: the timeline and the two CSV files."""

import json
import platform
from contextlib import ExitStack
from importlib import metadata
from pathlib import Path

from hil.clock import seconds
from hil.errors import InputError
from hil.messages import Message, Tracks, Truth
from hil.spool import Spool
from hil.text import csv_text
from hil.timeline.writer import Recorder, encode
from scenarios.loading.loader import Scenario

TIMELINE = "timeline.mcap"
_STATE_COLUMNS = "east_m,north_m,up_m,ve_mps,vn_mps,vu_mps"
_LIBRARIES = ("hil-bench", "numpy", "numba", "scipy", "simpy", "opencv-python-headless", "msgspec")


def claim_folder(folder: Path, overwrite: bool, marker: str = TIMELINE) -> None:
    """Make sure that `folder` exists and, unless asked, that it holds no earlier recording named `marker`."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        taken = (folder / marker).exists()
    except OSError as error:
        cause = "a file has that name" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"{folder}: cannot be used as the output folder: {cause}") from error
    if taken and not overwrite:
        raise InputError(f"{folder} already holds a recording. Choose another --out, or add --overwrite.")


def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version(), "system": f"{platform.system()} {platform.machine()}"}
    for library in _LIBRARIES:
        try:
            versions[library] = metadata.version(library)
        except metadata.PackageNotFoundError:
            versions[library] = "unknown"
    return versions


class Outputs:
    """Takes every message of a run. With no folder, it keeps only the digest."""

    name = "the recording"

    def __init__(self, scenario: Scenario, folder: Path | None) -> None:
        self._closing = ExitStack()
        self._csv: dict[type, Spool] = {}
        self._names: dict[str, bytes] = {}
        if folder is None:
            self.recorder = Recorder(None, {})
            return
        about = {
            "name": scenario.name,
            "scenario": json.dumps(scenario.document.tables, default=str),
            "seed": str(scenario.settings.seed),
            "versions": json.dumps(_versions()),
        }
        with ExitStack() as opening:
            self.recorder = Recorder(folder / TIMELINE, about)
            opening.callback(self.recorder.close)
            for kind, name, header in (
                (Tracks, "tracks.csv", f"time_s,estimator,track,{_STATE_COLUMNS},p_ee,p_en,p_eu,p_nn,p_nu,p_uu\n"),
                (Truth, "truth.csv", f"time_s,target,{_STATE_COLUMNS}\n"),
            ):
                self._csv[kind] = spool = Spool(folder / name)
                opening.callback(spool.close)
                spool.write(header.encode())
            self._closing = opening.pop_all()

    def record(self, message: Message) -> None:
        self.recorder.record(message)
        if type(message) not in self._csv:
            return
        if isinstance(message, Tracks):
            for track in message.tracks:
                p = track.covariance
                self._row(message, (track.id, *track.position_m, *track.velocity_mps, *p[:3], p[7], p[8], p[14]))
        elif isinstance(message, Truth):
            self._row(message, (*message.position_m, *message.velocity_mps))

    def flush(self) -> None:
        self.recorder.flush()
        for spool in self._csv.values():
            spool.flush()

    def close(self) -> None:
        self._closing.close()

    def _row(self, message: Message, numbers: tuple[float, ...]) -> None:
        name = self._names.get(message.source) or self._names.setdefault(
            message.source, csv_text(message.source).encode()
        )
        # A JSON list without its brackets is a CSV row, and far quicker to make.
        self._csv[type(message)].write(b"%b,%b,%b\n" % (encode(seconds(message.stamp)), name, encode(numbers)[1:-1]))
