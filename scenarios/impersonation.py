"""Runs a world without estimators, in which impersonators offer gimbals and range finders to other software."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from emulators.impersonators.station import Station, StationSettings, find_impersonator
from emulators.impersonators.table import IMPERSONATORS
from emulators.real.port import PortSettings
from hil.clock import SECOND, seconds
from hil.component import Component
from hil.errors import InputError, SettingError, suggest
from hil.messages import SerialBytes
from hil.pacing import Pacer
from scenarios.assembly import Assembly
from scenarios.loading.document import FORMAT, Document, Source, read_document
from scenarios.loading.loader import Scenario, check, overridden
from scenarios.loading.shipped import find
from scenarios.running.interrupts import Interrupts

_DEFAULT_WALL_M = 10.0
_LONGEST_RUN_S = 1e7
_SLICE = SECOND // 10
# The keys that make a device real. Without them, one file serves both ends of a link.
_PORT_KEYS = (*PortSettings.model_fields, "reference_m")
_PORT_NAME = re.compile(r"\w+://.*|COM\d+", re.IGNORECASE)


def alone(
    station: Mapping[str, Any], range_m: float | None, overrides: Mapping[str, Any], seed: int | None
) -> Assembly:
    """One device in a world of its own: a gimbal `head` and a `laser` that faces a `wall`, as its protocol needs."""
    protocol = station["protocol"]
    kind = find_impersonator(protocol)
    if range_m is not None and not kind.MEASURES_RANGE:
        raise InputError(f"--range-m: {protocol} does not measure range")
    tables: dict[str, Any] = {"format": FORMAT, "duration_s": _LONGEST_RUN_S}
    behind = {}
    if kind.GIMBAL is not None:
        tables["gimbals"] = {"head": {"sigma_deg": 0, "resolution_deg": 0, **kind.GIMBAL}}
        behind["gimbal"] = "head"
    if kind.MEASURES_RANGE:
        tables["targets"] = {"wall": {"position_m": [0, _DEFAULT_WALL_M if range_m is None else range_m, 0]}}
        tables["sensors"] = {"laser": {"kind": "range_finder", "sigma_m": 0, "max_range_m": 1e9, "max_rate_hz": 2000}}
        behind["laser"] = "laser"
    document = Document()
    document.merge(tables, Source("hil emulate", Path.cwd()))
    return _assemble(check(protocol, overridden(document, overrides, seed)), [{**station, **behind}])


def in_scenario(
    name: str,
    devices: Sequence[str],
    baud: int | None,
    options: Mapping[str, Any],
    overrides: Mapping[str, Any],
    seed: int | None,
) -> Assembly:
    """Each of `devices` is NAME=PROTOCOL:PATH, and each key of `options` is NAME.KEY."""
    path = find(name)
    document = overridden(read_document(path), overrides, seed)
    parts = check(path.stem, document).parts
    roles = {part.name: "gimbal" for part in parts.values() if part.section == "gimbals"}
    roles |= {part.name: "laser" for part in parts.values() if part.kind == "range_finder"}
    stations: dict[str, dict[str, Any]] = {}
    by_device: dict[str, dict[str, Any]] = {}
    for text in devices:
        device, protocol, place = _parse_device(text)
        if device not in roles:
            raise InputError(f"--device {text}: '{device}' is not a gimbal or a range finder. {suggest(device, roles)}")
        station = stations.setdefault(place, {"protocol": protocol, "baud": baud, "options": {}, **_end(place)})
        if device in by_device or roles[device] in station or station["protocol"] != protocol:
            raise InputError(f"--device {text}: name each once; only a gimbal and a laser of one protocol share a path")
        station[roles[device]], by_device[device] = device, station
        table = document.tables[parts[device].section][device]
        station["baud"] = station["baud"] or table.get("baud")
        for key in _PORT_KEYS:
            table.pop(key, None)
    for dotted, value in options.items():
        device, _, key = dotted.partition(".")
        if device not in by_device or not key:
            raise InputError(f"--option {dotted}: with --scenario write NAME.KEY=VALUE. {suggest(device, by_device)}")
        (by_device[device] if key == "baud" else by_device[device]["options"])[key] = value
    return _assemble(check(path.stem, document), list(stations.values()))


def _parse_device(text: str) -> tuple[str, str, str]:
    device, _, rest = text.partition("=")
    protocol, _, place = rest.partition(":")
    if protocol not in IMPERSONATORS and re.match(r"\w+:(?![/\\]{2})", place):
        class_name, _, place = place.partition(":")
        protocol += f":{class_name}"
    if not (device and protocol and place):
        raise InputError(f"--device {text}: write NAME=PROTOCOL:PATH, such as head=mavlink:/tmp/head")
    return device, protocol, place


def _end(place: str) -> dict[str, Any]:
    """A URL or a device is opened as a port. Any other path becomes a link to a pseudo-terminal."""
    path = Path(place)
    is_device = path.is_char_device() and (not path.is_symlink() or place.startswith("/dev/"))
    return {"port": place} if is_device or _PORT_NAME.fullmatch(place) else {"link": path}


def _assemble(scenario: Scenario, stations: Sequence[Mapping[str, Any]]) -> Assembly:
    """The targets, platforms and gimbals, the lasers that are offered, and the faults on any of those."""
    assembly, parts = Assembly(scenario), scenario.parts.values()
    lasers = {station.get("laser") for station in stations}
    assembly.build(p for p in parts if p.section in ("targets", "platforms", "gimbals") or p.name in lasers)
    devices = assembly.world.devices
    for table in stations:
        behind = [table[role] for role in ("gimbal", "laser") if role in table]
        name = "+".join(behind)
        try:
            station = Station(name, StationSettings(**table), assembly.bench)
        except ValidationError as error:
            raise InputError(f"{name}: {error.errors()[0]['loc'][0]}: {error.errors()[0]['msg']}") from error
        except SettingError as error:
            raise InputError(f"{name}: {error}") from error
        assembly.components[f"{name}/serial"] = station
        for device in behind:
            if not devices[device].emulated:
                raise InputError(f"'{device}' is a recording, and only an emulated device can be impersonated")
            devices[device].wire = station.wire
    for part in parts:
        if part.section == "faults" and (subjects := [name for name in part.settings.on if name in devices]):
            assembly.build([replace(part, settings=part.settings.model_copy(update={"on": subjects}))])
    return assembly


def serve(assembly: Assembly, say: Callable[[str], object], wait: bool, trace: bool) -> None:
    """Run in real time until the scenario ends or the user interrupts. Each port is announced once it is open."""
    bench, components = assembly.bench, list(assembly.components.values())
    bench.paced = True
    pacer = Pacer(bench.clock, bench.inbox)
    if trace:
        bench.bus.tap(lambda message: isinstance(message, SerialBytes) and say(_traced(message)))
    with Interrupts() as interrupts, ExitStack() as closing:
        try:
            for component in components:
                closing.callback(component.close)
                component.prepare()
            for station in assembly.of_type(Station):
                say(f"{station.name}: {station.settings.protocol} on {station.end.port} at {station.baud} baud")
            if wait:
                _wait_for_client(assembly)
            for component in components:
                component.start()
            while bench.clock.now < assembly.end:
                pacer.run_until(min(bench.clock.now + _SLICE, assembly.end))
        except KeyboardInterrupt:
            _sum_up(components, pacer, say)
            raise
        finally:
            interrupts.shield()
    _sum_up(components, pacer, say)


def _wait_for_client(assembly: Assembly) -> None:
    inbox = assembly.bench.inbox
    while (posted := inbox.wait(_SLICE)) is None:
        pass
    assembly.bench.clock.at(assembly.start, posted[1], assembly.start)


def _traced(message: SerialBytes) -> str:
    return f"{seconds(message.stamp):10.4f} s  {message.source} {'<' if message.sent else '>'} {message.data.hex(' ')}"


def _sum_up(components: Sequence[Component], pacer: Pacer, say: Callable[[str], object]) -> None:
    for component in components:
        for warning in component.warnings():
            say(f"{component.name}: {warning}")
    if missed := pacer.blame.total():
        say(f"clock: missed {missed} deadlines, by up to {pacer.metrics()['lateness_worst_ms']:.0f} ms")
