"""The drivers, by the name that `protocol` gives."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from hil.drivers.base import Driver
from hil.errors import InputError, SettingError, suggest
from hil.plugins import import_class
from hil.settings import Settings

T = TypeVar("T")

DRIVERS = {
    "benewake": "hil.drivers.benewake:BenewakeDriver",
    "ee16": "hil.drivers.ee16:Ee16Driver",
    "lightware": "hil.drivers.lightware:LightwareDriver",
    "mavlink": "hil.drivers.mavlink:MavlinkDriver",
    "pelco-d": "hil.drivers.pelco_d:PelcoDriver",
    "ptu": "hil.drivers.ptu:PtuDriver",
    "siyi": "hil.drivers.siyi:SiyiDriver",
}


def find_driver(protocol: str) -> type[Driver[Any]]:
    return find_class(protocol, DRIVERS, Driver)


def find_class(protocol: str, table: Mapping[str, str], base: type[T]) -> type[T]:
    """The class that a table lists for a protocol, or the user's own, named as `module:Class`."""
    if protocol not in table and ":" not in protocol:
        raise SettingError("protocol", f"there is no protocol '{protocol}'. {suggest(protocol, table)}")
    try:
        found: type[T] = import_class(table[protocol]) if protocol in table else import_class(protocol, Path.cwd())
    except InputError as error:
        raise SettingError("protocol", str(error)) from error
    if not issubclass(found, base):
        raise SettingError("protocol", f"'{protocol}' is not a subclass of {base.__name__}")
    return found


def read_options(kind: type[Settings], options: Mapping[str, Any]) -> Any:
    """A protocol's options, checked."""
    for key in options:
        if key not in kind.model_fields:
            raise SettingError(f"options.{key}", f"this protocol has no such option. {suggest(key, kind.model_fields)}")
    try:
        return kind.model_validate(options)
    except ValidationError as error:
        first = error.errors()[0]
        raise SettingError(".".join(["options", *map(str, first["loc"][:1])]), first["msg"]) from error
