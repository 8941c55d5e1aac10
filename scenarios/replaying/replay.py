"""A run whose inputs come from a timeline."""

import dataclasses
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from emulators.faults.base import Fault
from hil.clock import nanoseconds, seconds
from hil.errors import InputError
from hil.messages import SerialBytes, Sightings, Truth
from hil.timeline.about import Image
from hil.timeline.reader import TIMELINE, Timeline
from scenarios.assembly import assemble
from scenarios.loading.loader import Part
from scenarios.loading.schema import Requirement
from scenarios.replaying.casting import DEVICES, Casting
from scenarios.replaying.lines import recorded_lines
from scenarios.replaying.player import Player
from scenarios.replaying.verifying import Verifier
from scenarios.running.describing import versions
from scenarios.running.result import Result, Verification
from scenarios.running.run import Run

_NEVER_OUTPUTS = {kind.SUBJECT for kind in (Truth, SerialBytes, Image)}


def window(timeline: Timeline, from_s: float | None, to_s: float | None) -> tuple[int, int]:
    """The part of a timeline between two readings of the bench clock."""
    for option, time_s in (("--from", from_s), ("--to", to_s)):
        if time_s is not None and not (math.isfinite(time_s) and abs(time_s) < 1e11):
            raise InputError(f"{option}: should be a time in seconds, not {time_s}")
    start = timeline.start if from_s is None else max(nanoseconds(from_s), timeline.start)
    end = timeline.end if to_s is None else min(nanoseconds(to_s), timeline.end)
    if start >= end:
        extent = f"{seconds(timeline.start):.12g} to {seconds(timeline.end):.12g} s"
        raise InputError(f"--from and --to leave nothing of {timeline.path}, which is from {extent}")
    return start, end


class Replay(Run):
    """Estimators start afresh at `from_s`, except when verifying: then they must first reach the state they were in."""

    def __init__(
        self,
        timeline: Timeline,
        overrides: Mapping[str, Any] | None = None,
        *,
        seed: int | None = None,
        from_s: float | None = None,
        to_s: float | None = None,
        verify: bool = False,
        trust: bool = False,
        speed: float | None = None,
    ) -> None:
        self.timeline = timeline
        start, end = window(timeline, from_s, to_s)
        self._casting = casting = Casting(
            timeline, overrides or {}, seed, (timeline.start if verify else start, end), trust
        )
        if casting.changed and (cause := self._deafness()):
            raise InputError(cause)
        lines, notes = recorded_lines(casting)
        self._decoded = {name for line in lines for name in line.decoded}
        self._unjudged: list[str] = []
        self._notes = [*timeline.warnings, *notes]
        super().__init__(assemble(casting.scenario), speed)
        self._end = min(end, self.assembly.end)
        self._player = Player(timeline, self.assembly, casting.pasts, lines)
        self._verifier = self._make_verifier(start, end) if verify else None

    def execute(self, folder: Path | None = None, overwrite: bool = False) -> Result:
        if folder is not None and (folder / TIMELINE).exists() and (folder / TIMELINE).samefile(self.timeline.path):
            raise InputError(f"{folder} holds the timeline that is being replayed. Choose another --out.")
        return super().execute(folder, overwrite)

    def why_no_faults(self) -> str | None:
        return "A replay that is being verified takes no faults." if self._verifier else self._deafness()

    def add_fault(self, part: Part) -> None:
        super().add_fault(part)
        self._casting.note_fault(part)

    def scenario_tables(self) -> dict[str, Any]:
        # Targets fly from the start, so the replay's own window would move them.
        window = ("start_s", "duration_s", "score_from_s")
        recorded = {key: value for key, value in self._casting.recorded.items() if key in window}
        return {key: value for key, value in super().scenario_tables().items() if key not in window} | recorded

    def _deafness(self) -> str | None:
        """Why a change would not reach the outputs, if it would not."""
        for name, kind in self._casting.withheld.items():
            return f"'{name}' is '{kind}', which runs only with --trust. Its recorded outputs would ignore a change."
        return None

    def _make_verifier(self, start: int, end: int) -> Verifier:
        timeline, casting = self.timeline, self._casting
        for name, kind in casting.withheld.items():
            if ":" in kind:
                raise InputError(f"--verify has to run '{name}', which is '{kind}'. Add --trust to import that code.")
        if timeline.losses and (timeline.losses[0].after or 0) < end:
            sound_s = seconds(timeline.losses[0].after or timeline.start)
            raise InputError(f"--verify cannot go past messages that are lost. Add --to {sound_s!r}.")
        if end == timeline.end:
            # What a component says as it closes belongs to a finished run; a cut one's last instant may be incomplete.
            end += 1 if timeline.finished else -1
        self._names = {name for tables in (casting.recorded, casting.document.tables) for name in _logic(tables)}
        verifier = Verifier(timeline, self._is_output, start, end)
        self.assembly.bench.bus.tap(verifier.take)
        return verifier

    def _is_output(self, source: str, subject: str) -> bool:
        owner = source.partition("/")[0]
        if subject in _NEVER_OUTPUTS or owner in self._casting.withheld:
            return False
        return (
            subject == Sightings.SUBJECT or owner in self._decoded or owner in self._names - self._casting.pasts.keys()
        )

    def _begin(self) -> None:
        self._player.start(self._outputs)

    def _note_truth(self) -> None:
        self._player.finish()

    def _check_requirements(self) -> None:
        """Set aside the recorded requirements that this replay cannot judge. The user's own are checked as in a run."""
        casting, requirements = self._casting, self.assembly.scenario.settings.requirements
        windowed = self.scorer.metrics_between(None, None)
        for name in [name for name in requirements if not self._users_requirement(name)]:
            judged = [r for r in requirements[name] if self._can_judge(name, r, name in windowed)]
            if len(judged) < len(requirements[name]):
                self._unjudged.append(name)
                requirements[name] = judged
                casting.document.tables["requirements"][name] = [r.model_dump(exclude_none=True) for r in judged]
            if not judged:
                del requirements[name], casting.document.tables["requirements"][name]
        super()._check_requirements()

    def _users_requirement(self, name: str) -> bool:
        recorded = self._casting.recorded.get("requirements", {})
        return self._casting.document.tables["requirements"][name] != recorded.get(name)

    def _can_judge(self, name: str, requirement: Requirement, takes_window: bool) -> bool:
        assembly, opening, owner = self.assembly, self.timeline.opening, name.partition(".")[0]
        if name not in self.metric_names or (owner == "clock" and not assembly.bench.paced):
            return False
        if requirement.windowed and not takes_window:
            return False
        first, last = opening.start, opening.end
        if requirement.windowed:
            first = max(first, nanoseconds(requirement.from_s or 0))
            last = last if requirement.to_s is None else min(last, nanoseconds(requirement.to_s))
        elif isinstance(fault := assembly.components.get(owner), Fault):
            # Its figures take in the recovery, which may last to the end.
            first = max(first, fault.profile.start)
        else:
            return True
        return assembly.start <= first and last <= assembly.end

    def _result(self, digest: str, folder: Path | None) -> Result:
        result, clock = super()._result(digest, folder), self.assembly.bench.clock
        verification = self._verifier.conclude(clock.now + (self.cause is None)) if self._verifier else None
        notes = self._replay_notes(bool(verification and verification.difference))
        if verification == Verification(0, None):
            notes.append("There was no output to compare, so the verification says nothing.")
        return dataclasses.replace(
            result, warnings=notes + result.warnings, replay_of=str(self.timeline.path), verification=verification
        )

    def _replay_notes(self, differs: bool) -> list[str]:
        casting, closing, notes = self._casting, self.timeline.closing, list(self._notes)
        if closing and closing.stopped:
            notes.append(f"The recorded run stopped at {seconds(closing.end):.3f} s: {closing.stopped!r}")
        notes += [
            f"{name}: '{kind}' was not run, and its recorded outputs were played instead. Add --trust to run it."
            for name, kind in casting.withheld.items()
        ]
        driven = {str(getattr(part.settings, "drives", None)) for part in casting.scenario.parts.values()}
        if casting.changed:
            driven &= casting.pasts.keys()
            devices = f" {', '.join(sorted(driven))} did what the recorded commands asked." if driven else ""
            notes.append(f"This is a replay, so new commands cannot move recorded sensors.{devices}")
        if self._unjudged:
            notes.append(f"This replay cannot judge the requirements on {', '.join(self._unjudged)}.")
        then = self.timeline.opening.versions
        if differs and (others := [f"{key} {then[key]}" for key in then if versions().get(key) != then[key]]):
            notes.append(f"The recording was made with {', '.join(others)}, which may explain a difference.")
        return notes


def _logic(tables: dict[str, Any]) -> list[str]:
    """The components that may be run again: estimators, controllers, and links between them."""
    links = [
        name for section in DEVICES for name, table in tables.get(section, {}).items() if table.get("kind") == "link"
    ]
    return [*links, *tables.get("estimators", {}), *tables.get("controllers", {})]
