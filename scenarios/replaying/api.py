"""Replaying and exporting a timeline from Python."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hil.errors import InputError
from hil.specs import ImagerSpec
from hil.timeline.reader import Timeline
from hil.timeline.tables import csv_paths, file_stems, write_csv
from scenarios.replaying.replay import Replay, window
from scenarios.replaying.video import data_sheets, write_videos
from scenarios.running.api import finished
from scenarios.running.outputs import claim_folder
from scenarios.running.result import Result


def replay(
    timeline: str | Path | Timeline,
    overrides: Mapping[str, Any] | None = None,
    *,
    seed: int | None = None,
    from_s: float | None = None,
    to_s: float | None = None,
    verify: bool = False,
    trust: bool = False,
    out: str | Path | None = None,
    overwrite: bool = False,
    speed: float | None = None,
) -> Result:
    """Feed a timeline's inputs to its estimators and controllers, or to others, as `hil replay` does.

    The arguments that `run` has too mean the same. With `verify`, `Result.difference` names the first output that is
    not as recorded. Code, programs and ports that the timeline names are used only with `trust`.
    """
    started = Replay(
        _opened(timeline), overrides, seed=seed, from_s=from_s, to_s=to_s, verify=verify, trust=trust, speed=speed
    )
    return finished(started, started.execute(None if out is None else Path(out), overwrite))


def export(
    timeline: str | Path | Timeline,
    out: str | Path,
    *,
    from_s: float | None = None,
    to_s: float | None = None,
    video: bool = False,
    overwrite: bool = False,
) -> list[Path]:
    """Write a CSV file for each topic and, with `video`, a video for each imager that reported. Returns the files."""
    timeline, folder = _opened(timeline), Path(out)
    start, end = window(timeline, from_s, to_s)
    # The last truth, and the bytes that stopped the devices, come at the very end.
    end = 2**64 if end == timeline.end else end
    tables, videos = csv_paths(timeline, folder), {}
    if video:
        imagers = [name for name, spec in data_sheets(timeline).items() if isinstance(spec, ImagerSpec)]
        if not imagers:
            raise InputError(f"{timeline.path}: has no imager to make a video of")
        videos = {name: folder / f"{stem}.mp4" for name, stem in zip(imagers, file_stems(imagers), strict=True)}
    files = [*tables.values(), *videos.values()]
    claim_folder(folder, overwrite=True)
    if not overwrite and (taken := next((file for file in files if file.exists()), None)):
        raise InputError(f"{taken} exists already. Choose another --out, or add --overwrite.")
    write_csv(timeline, tables, start, end)
    return [*tables.values(), *(write_videos(timeline, videos, start, end) if videos else ())]


def _opened(timeline: str | Path | Timeline) -> Timeline:
    return timeline if isinstance(timeline, Timeline) else Timeline(timeline)
