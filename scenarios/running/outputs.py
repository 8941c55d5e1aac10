"""What a run writes as it goes: the timeline and the two CSV files."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

import cv2

from emulators.world import Frame
from hil.clock import SECOND
from hil.errors import InputError, RunError
from hil.messages import Centroids, Message, Tracks, Truth
from hil.spool import Spool
from hil.text import csv_text
from hil.timeline.about import Amendment, Closing, Image
from hil.timeline.reader import TIMELINE
from hil.timeline.writer import Digest, Recorder, encode
from scenarios.assembly import Assembly
from scenarios.running.describing import opening

SUMMARY, REPORT = "summary.json", "report.html"
_TRACKS, _TRUTH = "tracks.csv", "truth.csv"
_STATE_COLUMNS = "east_m,north_m,up_m,ve_mps,vn_mps,vu_mps"
_JPEG = (cv2.IMWRITE_JPEG_QUALITY, 90)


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


def claim_run_folder(folder: Path, overwrite: bool, inputs: Sequence[Path]) -> None:
    """Refuse a folder in which a run would replace one of its `inputs` or, unless asked, any file."""
    claim_folder(folder, overwrite=True)
    taken = [file for name in (TIMELINE, SUMMARY, REPORT, _TRACKS, _TRUTH) if (file := folder / name).exists()]
    for file in taken:
        if any(read.exists() and file.samefile(read) for read in inputs):
            raise InputError(f"{file} is an input of this run, which would replace it. Choose another --out.")
    if taken and not overwrite:
        held = "a recording" if taken[0].name == TIMELINE else taken[0].name
        raise InputError(f"{folder} already holds {held}. Choose another --out, or add --overwrite.")


class Outputs(Digest):
    """Takes every message of a run, and keeps only the digest."""

    def flush(self) -> None:
        """Send all so far to the disk. Raises RunError if the disk has failed."""

    def amend(self, amendment: Amendment) -> None:
        """Note that the faults have changed."""

    def conclude(self, closing: Closing) -> None:
        """Note how the run ended."""

    def close(self) -> None:
        """Wait until all is on the disk."""


class Files(Outputs):
    """Also writes them to a folder, with each frame if `frames`."""

    name = "the recording"

    def __init__(self, assembly: Assembly, folder: Path, frames: bool = False) -> None:
        self._clock = assembly.bench.clock
        self._names: dict[str, bytes] = {}
        # A run that is killed must not be left beside the verdict of the one that it replaced.
        for stale in (folder / SUMMARY, folder / REPORT):
            try:
                stale.unlink(missing_ok=True)
            except OSError as error:
                raise RunError(f"{stale}: cannot be replaced: {error.strerror}") from error
        with ExitStack() as stack:
            self._recorder = Recorder(folder / TIMELINE, opening(assembly))
            stack.callback(self._recorder.close)
            self._tracks = Spool(folder / _TRACKS)
            stack.callback(self._tracks.close)
            self._truth = Spool(folder / _TRUTH)
            stack.callback(self._truth.close)
            self._closing = stack.pop_all()
        self._tracks.write(f"time_s,estimator,track,{_STATE_COLUMNS},p_ee,p_en,p_eu,p_nn,p_nu,p_uu\n".encode())
        self._truth.write(f"time_s,target,{_STATE_COLUMNS}\n".encode())
        self._record = self._recorder.record
        if frames:
            assembly.world.frame_watchers.append(self._record_frame)

    @property
    def digest(self) -> str:
        return self._recorder.digest

    def record(self, message: Message) -> None:
        self._record(message)
        if type(message) is Tracks:
            for track in message.tracks:
                p = track.covariance
                numbers = (track.id, *track.position_m, *track.velocity_mps, p[0], p[1], p[2], p[7], p[8], p[14])
                self._tracks.write(self._row(message, numbers))
        elif type(message) is Truth:
            self._truth.write(self._row(message, (*message.position_m, *message.velocity_mps)))

    def flush(self) -> None:
        for file in (self._recorder, self._tracks, self._truth):
            file.flush()

    def amend(self, amendment: Amendment) -> None:
        self._recorder.amend(amendment)

    def conclude(self, closing: Closing) -> None:
        self._recorder.conclude(closing)

    def close(self) -> None:
        self._closing.close()

    def _record_frame(self, frame: Frame, found: Centroids) -> None:
        jpeg = cv2.imencode(".jpg", frame, _JPEG)[1].tobytes()
        now = self._clock.now
        self._record(Image(source=found.source, stamp=found.stamp, arrival=now, jpeg=jpeg, centroids=found.centroids))

    def _row(self, message: Message, numbers: tuple[float, ...]) -> bytes:
        source = message.source
        name = self._names.get(source) or self._names.setdefault(source, csv_text(source).encode())
        # A JSON list without its brackets is a CSV row, and far quicker to make.
        return b"%b,%b,%b\n" % (encode(message.stamp / SECOND), name, encode(numbers)[1:-1].replace(b"null", b"nan"))
