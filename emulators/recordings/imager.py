"""An imager that plays back recorded centroids, a video or a folder of images."""

from collections.abc import Generator, Iterator
from itertools import chain, islice

import numpy as np

from emulators.imager.component import STATISTICAL_SIGMA_PX, Imager
from emulators.imager.detector import Detector
from emulators.imager.lens import Lens
from emulators.imager.settings import ImagerSettings
from emulators.recordings.formats.calibration import read_calibration
from emulators.recordings.formats.footage import Footage, open_footage
from emulators.recordings.formats.quantities import Wanted
from emulators.recordings.formats.table import Flaws
from emulators.recordings.loading import offset_of, read_table, require_overlap, stamp_rows
from emulators.recordings.playback import RecordedDevice
from emulators.recordings.settings import RecordingSettings
from emulators.recordings.stamps import Stamps, typical_step
from emulators.world import Frame, World
from hil.clock import SECOND, nanoseconds
from hil.component import Bench
from hil.errors import InputError, SettingError
from hil.messages import Centroid, Centroids
from hil.settings import ExistingFile


class RecordedImagerSettings(RecordingSettings, ImagerSettings):
    recording: ExistingFile
    """A CSV of centroids, a video or a folder of images."""
    calibration: ExistingFile | None = None
    """An OpenCV or ROS calibration file, in place of `fov_deg` or `camera_matrix`."""
    frame_times: ExistingFile | None = None
    """A CSV with the time of each frame of a video or folder, a row each."""

    def check_lens(self) -> None:
        if self.calibration is None:
            if self.fov_deg is None and self.camera_matrix is None:
                raise ValueError("set one of fov_deg, camera_matrix and calibration")
            super().check_lens()
        elif self.fov_deg or self.camera_matrix or self.distortion:
            raise ValueError("calibration: takes the place of fov_deg, camera_matrix and distortion")


class RecordedImager(RecordedDevice, Imager):
    """Reports each recorded frame at its time. Pictures go through the emulated imager's detector."""

    Settings = RecordedImagerSettings
    emulation_only = ("phase_s", "render", "noise_counts", "blur_px", "exposure_s")

    def __init__(self, name: str, settings: RecordedImagerSettings, bench: Bench, world: World) -> None:
        super().__init__(name, settings, bench, world)
        self._footage = footage = open_footage(settings.recording)
        self._frame: Frame | None = None
        self._stamps: Generator[int, None, None] | None = None
        lens, sigma_px = self._lens(), settings.sigma_px
        if footage:
            period_s = self._time_frames(footage)
        else:
            self._load_centroids(lens)
            period_s = self.period_s()
            self.trim()
            if sigma_px is None and "sigma" not in self.table.columns:
                sigma_px = STATISTICAL_SIGMA_PX
        self.describe_lens(lens, period_s, sigma_px)

    def prepare(self) -> None:
        if self._footage:
            settings, compressed = self.settings, self._footage.compressed
            self._detector = Detector(self.lens.size_px, settings.threshold_sigma, settings.largest_px, compressed)
            self._detector.compile()
            # Winding on to the start of the run is slow, so it is done before time zero.
            self._stamps = self._frame_stamps(self._footage)
            self._first = list(islice(self._stamps, 1))

    def close(self) -> None:
        if self._stamps:
            self._stamps.close()

    def metrics(self) -> dict[str, float | None]:
        return {"frames": self.played} | super().metrics()

    def messages(self) -> Iterator[Centroids]:
        if self._footage is None or self._stamps is None:
            for stamp, centroids in self.grouped(Centroid, ("u", "v", "sigma", "label"), 2):
                yield Centroids(source=self.name, stamp=stamp, centroids=centroids)
            return
        for stamp in chain(self._first, self._stamps):
            self._frame = self._footage.frame()
            if self._frame is None:
                self.flaws.count("damaged_rows", 1, f"first {self._footage.name()}: unreadable, or of another size")
            else:
                yield Centroids(source=self.name, stamp=stamp, centroids=self._detector.detect(self._frame))

    def play(self, message: Centroids) -> None:
        if self._frame is not None:
            for watch in self.world.frame_watchers:
                watch(self._frame, message)
        super().play(message)

    def _lens(self) -> Lens:
        settings = self.settings
        try:
            calibration = read_calibration(settings.calibration) if settings.calibration else None
        except InputError as error:
            raise SettingError("calibration", str(error)) from error
        sizes = {
            "the footage": self._footage and self._footage.size_px,
            "the calibration": calibration and calibration.size_px,
            "size_px": "size_px" in settings.model_fields_set and settings.size_px,
        }
        known = {source: size for source, size in sizes.items() if size}
        if len(set(known.values())) > 1:
            found = ", ".join(f"{source} is {width}×{height}" for source, (width, height) in known.items())
            raise SettingError("size_px" if "size_px" in known else "calibration", f"the sizes differ: {found}")
        if calibration and not known:
            raise SettingError("size_px", f"is required, since {settings.calibration} does not give the image's size")
        size_px = next(iter(known.values()), settings.size_px)
        if calibration:
            return Lens(size_px, calibration.focal_px, calibration.centre_px, calibration.distortion)
        return Lens.from_settings(settings.model_copy(update={"size_px": size_px}))

    def _load_centroids(self, lens: Lens) -> None:
        if self.settings.frame_times:
            raise SettingError("frame_times", "applies to a video or a folder of images")
        self.load_detections(Wanted((("u", "v"),), ("sigma",)))
        u, v = self.table.columns["u"], self.table.columns["v"]
        self.flaws.count("unusable_rows", np.count_nonzero(np.isnan(u) != np.isnan(v)), "only one of u and v")
        width, height = lens.size_px
        if outside := np.count_nonzero((u < -0.5) | (u > width) | (v < -0.5) | (v > height)):
            self.flaws.notes.append(f"{outside:,} centroids lie outside the {width}×{height} frame; check size_px")

    def _time_frames(self, footage: Footage) -> float | None:
        """Settle where the frames' times come from, and return the time between frames."""
        settings = self.settings
        if settings.labelled:
            raise SettingError("labelled", "pictures carry no labels")
        if settings.keep:
            raise SettingError("keep", "applies to rows, not to pictures")
        self.flaws = Flaws("frame")
        self._listed: Stamps | None = None
        self._steady = "rate_hz" in settings.model_fields_set
        rate_hz = settings.rate_hz if self._steady else footage.rate_hz
        if settings.frame_times:
            self._listed = stamps = self._read_frame_times(footage)
            span, step = (int(stamps.min()), int(stamps.max())), typical_step(stamps)
        elif rate_hz:
            step = self._step = SECOND / rate_hz
            if footage.gap:
                self.flaws.notes.append(
                    f"numbers are missing after {footage.gap}, and later frames are stamped as if none were; "
                    "frame_times can give their true times"
                )
            # A stream that does not say how long it is may be any length.
            span = offset_of(settings), offset_of(settings) + round(step * ((footage.count or 10**7) - 1))
        else:
            raise SettingError(
                "rate_hz", f"{settings.recording} does not say when its frames were taken; set it or frame_times"
            )
        require_overlap(settings, span, self.clock.start, self.world.end)
        return step and step / SECOND

    def _read_frame_times(self, footage: Footage) -> Stamps:
        settings = self.settings
        table = read_table(settings, Wanted(((),)), settings.frame_times)
        if footage.count and len(table) != footage.count:
            raise SettingError("frame_times", f"{table.path} has {len(table):,} times for {footage.count:,} frames")
        stamp_rows(table, settings)
        self.flaws = table.flaws
        self.flaws.noun = "frame"
        return table.columns["time"]

    def _frame_stamps(self, footage: Footage) -> Generator[int, None, None]:
        """Move to each frame of the run, and give its stamp. Pictures cannot be sorted, so a late one comes late."""
        offset, previous, seen = offset_of(self.settings), None, 0
        for seen, own_s in enumerate(footage.frames(), 1):
            if self._listed is not None:
                if seen > len(self._listed):
                    return
                stamp = self._listed.item(seen - 1)
            else:
                stamp = offset + (
                    round((seen - 1) * self._step) if self._steady or own_s is None else nanoseconds(own_s)
                )
            if previous is not None and stamp <= previous:
                flaw = "repeated_stamps" if stamp == previous else "unordered_stamps"
                self.flaws.count(flaw, 1, f"first {footage.name()}; pictures keep their place and their stamps")
            previous = stamp
            if stamp >= self.world.end:
                return
            if stamp >= self.clock.start:
                yield stamp
        # Some containers only estimate their count.
        if footage.count - seen > 2:
            self.flaws.count("damaged_rows", footage.count - seen, f"the video ends after {seen:,} frames")
