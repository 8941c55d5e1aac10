"""`hil replay` and `hil export`."""

import contextlib
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from scenarios.cli import options
from scenarios.cli.watching import ConsoleOption, PausedOption, PortOption, watching

TimelineArgument = Annotated[Path, Argument(metavar="TIMELINE", help="A timeline.mcap, or the folder of a run.")]
FromOption = Annotated[float | None, Option("--from", metavar="S", help="Start at this reading of the bench clock.")]
ToOption = Annotated[float | None, Option("--to", metavar="S", help="End at this reading of the bench clock.")]
SkipOption = Annotated[bool, Option("--skip-damaged", help="Use what is sound in a damaged file.")]


def replay(
    timeline: TimelineArgument,
    assignments: options.SetOption = None,
    seed: options.SeedOption = None,
    verify: Annotated[
        bool, Option("--verify", help="Compare every output with the recording. Exit with 1 if one differs.")
    ] = False,
    from_s: FromOption = None,
    to_s: ToOption = None,
    realtime: options.RealtimeOption = False,
    speed: options.SpeedOption = None,
    console: ConsoleOption = False,
    console_port: PortOption = 0,
    paused: PausedOption = False,
    trust: Annotated[
        bool, Option("--trust", help="Import the code, start the programs and open the trackers' ports that it names.")
    ] = False,
    skip_damaged: SkipOption = False,
    junit: options.JunitOption = None,
    out: options.OutOption = None,
    overwrite: options.OverwriteOption = False,
) -> None:
    """Feed a recording's inputs to the same or other estimators."""
    from hil.timeline.reader import Timeline
    from scenarios.cli.terminal import check_junit, conclude, execute
    from scenarios.loading.document import parse_overrides
    from scenarios.replaying.replay import Replay

    check_junit(junit)
    watched = watching(console, console_port, paused)
    started = Replay(
        Timeline(timeline, skip_damaged),
        parse_overrides(assignments or []),
        seed=seed,
        from_s=from_s,
        to_s=to_s,
        verify=verify,
        trust=trust,
        speed=1.0 if (realtime or console) and speed is None else speed,
    )
    conclude(started, execute(started, out, overwrite, watched, "-replay"), junit)


def export(
    timeline: TimelineArgument,
    out: options.OutOption = None,
    video: Annotated[
        bool, Option("--video", help="Also make a video for each imager, with centroids and tracks drawn on it.")
    ] = False,
    from_s: FromOption = None,
    to_s: ToOption = None,
    skip_damaged: SkipOption = False,
    overwrite: options.OverwriteOption = False,
) -> None:
    """Write a timeline as one CSV file a topic, and as video."""
    from hil.timeline.about import Image
    from hil.timeline.reader import Timeline
    from hil.timeline.tables import file_stems
    from scenarios.cli.terminal import console, status, warn
    from scenarios.replaying import api

    opened = Timeline(timeline, skip_damaged)
    folder = out or options.new_folder(f"{file_stems([opened.opening.name])[0]}-export")
    try:
        with status.status("Exporting"):
            files = api.export(opened, folder, from_s=from_s, to_s=to_s, video=video, overwrite=overwrite)
    finally:
        if out is None:
            with contextlib.suppress(OSError):
                folder.rmdir()
    for file in files:
        console.print(str(file), soft_wrap=True)
    for warning in opened.warnings:
        warn(warning)
    if video and not any(topic.kind is Image for topic in opened.topics):
        warn("The timeline has no frames, so the videos have a plain background. `hil run --frames` records them.")
