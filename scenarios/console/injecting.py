"""Adds faults to a run as it goes and clears them, keeping the scenario's tables true to what was done."""

import copy
import dataclasses
import itertools
from collections.abc import Mapping
from typing import Any, Literal, get_args, get_origin

from emulators.faults.base import Fault, FaultSettings
from emulators.faults.bias import BiasFault
from emulators.faults.channels import UNITS, channels
from hil.clock import SECOND, nanoseconds, seconds
from hil.errors import InputError, SettingError, suggest
from hil.messages import Navigation
from hil.plugins import import_class
from scenarios.kinds import KINDS
from scenarios.loading.document import Document, parse_value
from scenarios.loading.loader import Part, Problems, check_part
from scenarios.replaying.stand_ins import SpentFault
from scenarios.running.run import Run

# Faults begin and end on whole milliseconds, which a scenario file states exactly.
_GRID = SECOND // 1000
_MOST_FAULTS = 200
_SIZES = {"px": 5.0, "deg": 0.5, "m": 30.0, "mps": 5.0}
# What the form starts with, for the kinds whose defaults do nothing.
_STARTERS: dict[str, dict[str, Any]] = {
    "clock": {"offset_s": 0.1},
    "delay": {"latency_s": 0.2},
    "boresight": {"right_mrad": 2.0},
    "gnss_jump": {"position_m": [30.0, 0.0, 0.0]},
}
_SET_HERE = ("kind", "on", "start_s")


class Injector:
    """Only the bench's own kinds can be injected, so nothing that a page sends names code to import."""

    def __init__(self, run: Run) -> None:
        self._run, self._assembly = run, run.assembly
        self._document = run.assembly.scenario.document
        self.changes = 0

    def menu(self) -> dict[str, Any]:
        """The kinds that can act on each device, with starting values, and the form for each kind."""
        if cause := self._run.why_no_faults():
            return {"refusal": cause, "devices": [], "kinds": {}}
        devices = []
        for device in self._assembly.world.devices:
            suited = {}
            for kind in KINDS["faults"]:
                starter = self._starter(kind, device)
                try:
                    self._rehearse("trial", {"kind": kind, "on": device, "start_s": self._next_s(), **starter})
                except InputError:
                    continue
                suited[kind] = starter
            devices.append((device, suited))
        return {"refusal": None, "devices": devices, "kinds": {kind: _form(kind) for kind in KINDS["faults"]}}

    def inject(self, kind: str, device: str, texts: Mapping[str, str]) -> None:
        """Start a fault at the next millisecond. `texts` are its settings, written as for `--set`."""
        assembly, devices = self._assembly, self._assembly.world.devices
        if cause := self._run.why_no_faults():
            raise InputError(cause)
        if kind not in KINDS["faults"]:
            raise InputError(f"the console has no kind '{kind}' of fault. {suggest(kind, KINDS['faults'])}")
        if device not in devices:
            raise InputError(f"there is no device '{device}'. {suggest(device, devices)}")
        if fixed := [key for key in _SET_HERE if key in texts]:
            raise InputError(f"{fixed[0]}: is set by the console")
        if len(self._document.tables.get("faults", {})) >= _MOST_FAULTS:
            raise InputError(f"a run takes at most {_MOST_FAULTS} faults")
        names = (f"{kind}-{number}" for number in itertools.count(1))
        name = next(name for name in names if name not in assembly.scenario.parts)
        settings = {key: parse_value(text) for key, text in texts.items()}
        table = {"kind": kind, "on": device, "start_s": self._next_s(), **settings}
        self._run.add_fault(self._rehearse(name, table))
        self._document.tables.setdefault("faults", {})[name] = table
        self._note_change()

    def clear(self, name: str) -> None:
        """End a fault at the next millisecond."""
        fault = self._assembly.components.get(name)
        if not isinstance(fault, Fault):
            raise InputError(f"there is no fault '{name}'")
        if cause := self.why_it_stays(fault):
            raise InputError(f"'{name}' {cause}")
        profile, table = fault.profile, self._document.tables["faults"][name]
        table["duration_s"] = seconds(max(nanoseconds(self._next_s()) - profile.start, _GRID))
        if fault.settings.shape == "ramp":
            table["ramp_s"] = profile.ramp_s
        profile.cut_short(profile.start + nanoseconds(table["duration_s"]))
        self._note_change()

    def why_it_stays(self, fault: Fault) -> str | None:
        """None for a fault that can be cleared now."""
        soon = nanoseconds(self._next_s())
        if isinstance(fault, SpentFault):
            return "is in the recorded reports"
        if not fault.profile.start <= soon < fault.profile.end:
            return "is not acting now"
        surveyed = any(not device.emulated and device.reports is not Navigation for device in fault.subjects)
        if isinstance(fault, BiasFault) and any(fault.settings.position_m) and surveyed:
            return "is an error in a survey, which the estimators were given at the start"
        return None

    def _note_change(self) -> None:
        self.changes += 1
        self._run.note_faults()

    def _next_s(self) -> float:
        return seconds((self._assembly.bench.clock.now // _GRID + 1) * _GRID)

    def _starter(self, kind: str, device: str) -> dict[str, Any]:
        measured = channels(self._assembly.world.devices[device])
        if kind in ("bias", "noise", "outlier") and measured:
            unit = UNITS[measured[0]]
            if kind == "bias" and measured[0] == "yaw":
                return {"attitude_deg": [_SIZES[unit], 0.0, 0.0]}
            prefix = {"bias": measured[0], "noise": "sigma", "outlier": "size"}[kind]
            return {f"{prefix}_{unit}": _SIZES[unit] * (10 if kind == "outlier" else 1)}
        return _STARTERS.get(kind, {})

    def _rehearse(self, name: str, table: dict[str, Any]) -> Part:
        """Build it on copies first, since a fault that is refused half way may have hooked in already."""
        problems = Problems()
        part = check_part("faults", name, Document({"faults": {name: table}}, self._document.sources), problems)
        if part is None:
            raise InputError("; ".join(": ".join([*map(str, key[2:3]), cause]) for key, cause in problems))
        if getattr(part.settings, "direction", "from_device") != "from_device":
            raise InputError("direction: the console damages no command, since one could come out as a laser's")
        bench, world = self._assembly.bench, self._assembly.world
        double = copy.copy(world.devices[table["on"]])
        vars(double).update({key: list(hooks) for key, hooks in vars(double).items() if type(hooks) is list})
        stage: Any = (
            dataclasses.replace(bench, specs=dict(bench.specs)),
            dataclasses.replace(world, devices=world.devices | {double.name: double}),
        )
        try:
            part.component(name, part.settings, *stage)
        except SettingError as error:
            raise InputError(error.cause if error.key == "on" else str(error)) from error
        return part


def _form(kind: str) -> dict[str, Any]:
    """A kind's description, and its settings: its own first, and then those of its profile."""
    component = import_class(KINDS["faults"][kind])
    fields = [
        {
            "key": key,
            "help": info.description or "",
            "default": None if info.is_required() else info.default,
            "choices": get_args(info.annotation) if get_origin(info.annotation) is Literal else None,
            "own": key not in FaultSettings.model_fields,
        }
        for key, info in component.Settings.model_fields.items()
        if key not in (*_SET_HERE, "direction")
    ]
    return {"help": (component.__doc__ or "").strip().split("\n")[0], "fields": fields}
