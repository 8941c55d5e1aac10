"""All that a page can ask of a run."""

from msgspec import Struct


class _Command(Struct, tag_field="do", tag=str.lower, forbid_unknown_fields=True):
    pass


class Inject(_Command):
    kind: str
    on: str
    settings: dict[str, str] = {}


class Clear(_Command):
    name: str


class Pace(_Command):
    speed: float
    paused: bool


Command = Inject | Clear | Pace
