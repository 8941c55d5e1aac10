"""Makes the scenario of a replay: which components run again, and which are played from the timeline.

A timeline may come from anyone. Unless it is trusted, only the bench's own classes are built from it, and of those
only the ones that open nothing.
"""

import copy
from collections.abc import Mapping
from pathlib import Path
from typing import Any, get_args

from pydantic import ValidationError

from emulators.device import DeviceSettings
from emulators.faults.base import FaultSettings
from emulators.motion.aircraft import NavigationSettings
from emulators.motion.targets import FlownTargetSettings, TargetSettings
from emulators.radar import RadarSettings
from emulators.range_finder import RangeFinderSettings
from estimators.base import EstimatorSettings
from hil.clock import nanoseconds, seconds
from hil.component import Component
from hil.errors import InputError
from hil.messages import Truth
from hil.plugins import import_class
from hil.settings import Settings
from hil.timeline.reader import Timeline
from hil.timeline.tables import file_stems
from scenarios.kinds import DEFAULT_KINDS, KINDS, SECTIONS
from scenarios.loading.document import Document, Key, Source
from scenarios.loading.loader import Part, check, overridden
from scenarios.replaying import stand_ins
from scenarios.replaying.sheets import SHEET_KEYS, amended
from scenarios.replaying.stand_ins import Past, Samples, with_past

DEVICES = ("platforms", "gimbals", "sensors")
LINE_KEYS = {"protocol", "options", "baud"}
# By the kind of data sheet: the stand-in, and the settings that faults may ask it for.
_STAND_INS: dict[str, tuple[type[Component], type[Settings]]] = {
    "imager": (stand_ins.PlayedImager, DeviceSettings),
    "range_finder": (stand_ins.PlayedRangeFinder, RangeFinderSettings),
    "plot_sensor": (stand_ins.PlayedPlotSensor, RadarSettings),
    "gimbal": (stand_ins.PlayedGimbal, DeviceSettings),
    "platform": (stand_ins.PlayedPlatform, NavigationSettings),
    "link": (stand_ins.PlayedLink, DeviceSettings),
}
_WINDOW = "a replay takes its window from --from and --to"
_WORLD = "a replay cannot change the world that was recorded"
_FIXED = {"start_s": _WINDOW, "duration_s": _WINDOW, "origin": _WORLD, "environment": _WORLD, "targets": _WORLD}
_MEASURED = (
    "a replay cannot change what was measured. It can add a fault, or change what estimators are told of a device: "
    "its place, attitude, lens and sigmas"
)


class Casting:
    """`scenario` is ready to assemble. `pasts` has an entry for each component that is played rather than run."""

    def __init__(
        self, timeline: Timeline, overrides: Mapping[str, Any], seed: int | None, window: tuple[int, int], trust: bool
    ) -> None:
        self.timeline = timeline
        self.trust = trust
        self.whole = timeline.finished and window == (timeline.start, timeline.end) and not timeline.losses
        self.recorded = _tables(timeline)
        self._source = Source(str(timeline.path), Path.cwd())
        self.document = Document(copy.deepcopy(self.recorded), {(): self._source})
        if trust:
            self._look_for_code()
        overridden(self.document, overrides, seed)
        self.changed = any(self.document.tables.get(key) != self.recorded.get(key) for key in (*SECTIONS, "seed"))
        """Whether anything that can affect an output has been changed."""
        self.pasts: dict[str, Past] = {}
        self.withheld: dict[str, str] = {}
        """The kind of each estimator or controller that is played because running it needs trust."""
        self._refuse_changes_to_the_past()
        self._set_window(*window)
        self._samples = self._read_truth()
        ready = {
            name: part
            for section in SECTIONS
            for name, table in self._section(section).items()
            if (part := self._stand_in(section, name, table))
        }
        self.scenario = check(file_stems([timeline.opening.name])[0], self.document, ready)
        for part in self.scenario.parts.values():
            if part.section == "faults" and part.name not in ready:
                self.note_fault(part)

    def note_fault(self, part: Part) -> None:
        """Take account of a fault that is not in the recording."""
        self.changed = True
        for subject in self.pasts.keys() & part.settings.on:
            self.pasts[subject].faulted = True

    def is_users(self, *key: str) -> bool:
        """Whether the user, and not the timeline, set `key`."""
        return self.document.source_of(key).label != self._source.label

    def changed_keys(self, section: str, name: str) -> list[str]:
        before, after = self.recorded.get(section, {}).get(name, {}), self._section(section).get(name, {})
        return sorted(key for key in before.keys() | after.keys() if before.get(key) != after.get(key))

    def _section(self, section: str) -> dict[str, dict[str, Any]]:
        """Its tables. Anything else is left for the loader to refuse."""
        tables = self.document.tables.get(section)
        return {k: v for k, v in tables.items() if isinstance(v, dict)} if isinstance(tables, dict) else {}

    def _refusal(self, key: Key, cause: str) -> InputError:
        return InputError(f"--set {'.'.join(map(str, key))}: {cause}")

    def _look_for_code(self) -> None:
        """Where it was when the run was made, or failing that beside the timeline."""
        for section in SECTIONS:
            for name in self._section(section):
                folder = Path(self.timeline.opening.code_folders.get(name, self.timeline.path.parent))
                folder = folder if folder.is_dir() else self.timeline.path.parent
                self.document.sources[section, name] = Source(self._source.label, folder.resolve())

    def _refuse_changes_to_the_past(self) -> None:
        for key, cause in _FIXED.items():
            if self.document.tables.get(key) != self.recorded.get(key):
                raise self._refusal((key,), cause)
        for name in self.recorded.get("faults", {}):
            if self.changed_keys("faults", name):
                raise self._refusal(("faults", name), "this fault is in the recorded reports, and cannot be changed")

    def _set_window(self, start: int, end: int) -> None:
        opening, tables = self.timeline.opening, self.document.tables
        if (start, end) == (opening.start, opening.end):
            return
        if start != opening.start:
            tables["start_s"] = seconds(start)
            # In Unix time, a float cannot name every nanosecond.
            start = nanoseconds(tables["start_s"])
        tables["duration_s"] = max(seconds(end - start), 1e-6)
        score_from_s = tables.get("score_from_s")
        if isinstance(score_from_s, int | float) and not self.is_users("score_from_s"):
            # Estimators that start afresh get as long to settle as they had in the run, if the window allows.
            tables["score_from_s"] = score_from_s + seconds(start - opening.start)
            if tables["score_from_s"] >= seconds(end) - 1e-6:
                del tables["score_from_s"]

    def _read_truth(self) -> dict[str, Samples]:
        samples = {name: Samples(self.timeline.start) for name in self._section("targets")}
        for truth in self.timeline.messages(Truth):
            if isinstance(truth, Truth) and truth.source in samples:
                samples[truth.source].add(truth)
        return samples

    def _stand_in(self, section: str, name: str, table: dict[str, Any]) -> Part | None:
        """None for a component that is to be built as in a run."""
        kind = str(table.get("kind", DEFAULT_KINDS.get(section)))
        closing = self.timeline.closing
        past = Past(self.timeline.opening, outages=closing.outages.get(name) if closing else None)
        if closing and self.whole:
            past.metrics = dict(closing.metrics.get(name, {}))
        if section == "targets":
            past.samples = self._samples[name]
            flown = _settings(FlownTargetSettings, table) if kind == "target" and "recording" not in table else None
            bases: tuple[type[Component], ...] = (stand_ins.PlayedFlight if flown else stand_ins.PlayedTarget,)
            settings = flown or TargetSettings()
        elif section in DEVICES:
            if kind == "link" and self.changed:
                return None
            bases, settings = self._device(section, name, table, past)
        elif section == "faults":
            if name not in self.recorded.get(section, {}):
                return None
            # A run that was cut short left no count, and its faults are taken to have acted.
            past.affected = int(closing.metrics.get(name, {}).get("affected") or 0) if closing else 1
            bases, settings = self._fault(name, kind, table)
        elif self._may_run(section, name, kind, table):
            return None
        elif self.changed_keys(section, name):
            raise self._refusal((section, name), f"the timeline names '{kind}', which runs only with --trust")
        else:
            self.withheld[name] = kind
            if section == "estimators":
                inputs = {"inputs": table.get("inputs")}
                bases, settings = (stand_ins.PlayedEstimator,), self._needed(EstimatorSettings, section, name, inputs)
            else:
                bases, settings = (stand_ins.Played,), Settings()
        self.pasts[name] = past
        return Part(section, name, kind, with_past(past, *bases), settings)

    def _may_run(self, section: str, name: str, kind: str, table: dict[str, Any]) -> bool:
        if self.trust:
            return True
        if kind not in KINDS[section]:
            return self.is_users(section, name, "kind")
        if kind == "external":
            if not all(self.is_users(section, name, key) for key in ("command", "port") if key in table):
                return False
            # The working folder decides which program a command names.
            if not self.is_users(section, name, "folder"):
                table.pop("folder", None)
            return True
        fields = import_class(KINDS[section][kind]).Settings.model_fields
        files = [key for key, info in fields.items() if Path in (info.annotation, *get_args(info.annotation))]
        return all(self.is_users(section, name, key) for key in files if key in table)

    def _device(
        self, section: str, name: str, table: dict[str, Any], past: Past
    ) -> tuple[tuple[type[Component], ...], Any]:
        before, changed = self.recorded.get(section, {}).get(name), self.changed_keys(section, name)
        if before is None:
            raise self._refusal((section, name), "the timeline has no such device, and a replay cannot add one")
        allowed = SHEET_KEYS | (LINE_KEYS if "port" in before else set())
        for key in changed:
            if key not in allowed or (section == "platforms" and not key.startswith("sigma")):
                raise self._refusal((section, name, key), _MEASURED)
        sheet = self.timeline.opening.sheets.get(name)
        if sheet is None:
            return (stand_ins.Played,), Settings()
        try:
            past.spec = sheet.spec()
        except (ValueError, TypeError) as error:
            raise InputError(f"{self.timeline.path}: the data sheet of '{name}' makes no sense: {error}") from error
        if past.spec.mount != before.get("mount"):
            raise InputError(f"{self.timeline.path}: the data sheet of '{name}' does not have its scenario's mount")
        if SHEET_KEYS.intersection(changed):
            past.spec = amended(past.spec, section, name, before, self.document)
        stand_in, model = _STAND_INS.get(sheet.kind, (stand_ins.PlayedDevice, DeviceSettings))
        return (stand_in,), _settings(model, table) or self._needed(model, section, name, {"mount": past.spec.mount})

    def _fault(self, name: str, kind: str, table: dict[str, Any]) -> tuple[tuple[type[Component], ...], Any]:
        # A device that the replay leaves out takes its faults' effects with it.
        on = table.get("on", [])
        present = {device for section in DEVICES for device in self._section(section)}
        left = [device for device in (on if isinstance(on, list) else [on]) if str(device) in present]
        known = import_class(KINDS["faults"][kind]) if kind in KINDS["faults"] else None
        settings = _settings(known.Settings, table) if known else None
        bases = (stand_ins.SpentFault, known) if known and settings else (stand_ins.SpentFault,)
        return bases, (settings or self._needed(FaultSettings, "faults", name, table)).model_copy(update={"on": left})

    def _needed(self, model: type[Settings], section: str, name: str, table: dict[str, Any]) -> Any:
        if (settings := _settings(model, table)) is None:
            raise InputError(self.document.problem((section, name), "makes no sense"))
        return settings


def _settings(model: type[Settings], table: dict[str, Any]) -> Any:
    """Those of a table's keys that `model` has; None if they do not suit it."""
    try:
        return model.model_validate({key: value for key, value in table.items() if key in model.model_fields})
    except ValidationError:
        return None


def _tables(timeline: Timeline) -> dict[str, Any]:
    """The recorded scenario, with any faults that were added during the run."""
    tables = dict(timeline.opening.scenario)
    if timeline.faults:
        tables["faults"] = timeline.faults
    for section in SECTIONS:
        found = tables.get(section, {})
        if not isinstance(found, dict) or not all(isinstance(table, dict) for table in found.values()):
            raise InputError(f"{timeline.path}: {section}: should be tables")
    return tables
