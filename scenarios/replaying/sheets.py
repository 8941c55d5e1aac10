"""Changes, by `--set`, to what estimators are told of a recorded device: its place, its lens and its noise."""

import dataclasses
from typing import Any

import numpy as np

from emulators.world import World
from hil.component import Bench
from hil.errors import InputError, SettingError
from hil.frames import Pose
from hil.plugins import import_class
from hil.settings import Geodetic
from hil.specs import ImagerSpec, PlatformSpec, Spec
from scenarios.kinds import DEFAULT_KINDS, KINDS
from scenarios.loading.document import Document
from scenarios.loading.loader import Problems, check_part

SHEET_KEYS = {
    *("position_m", "site", "attitude_deg", "fov_deg", "camera_matrix", "distortion"),
    *("sigma_px", "sigma_deg", "sigma_elevation_deg", "sigma_m", "sigma_mps"),
}


def amended(spec: Spec, section: str, name: str, before: dict[str, Any], document: Document) -> Spec:
    """`spec`, with each figure that the change from `before` to the document's table would change in an emulator's."""
    after = document.tables[section][name]
    old, new = (_emulated(spec, section, name, table, document) for table in (before, after))
    changes: dict[str, Any] = {
        key: value for key, value in vars(new).items() if key != "placement" and value != getattr(old, key)
    }
    # The recorded place may hold a survey error, which stays.
    position = spec.placement.position + (new.placement.position - old.placement.position)
    turned = not np.array_equal(new.placement.rotation, old.placement.rotation)
    return dataclasses.replace(spec, placement=Pose(position, (new if turned else spec).placement.rotation), **changes)


def _emulated(spec: Spec, section: str, name: str, table: dict[str, Any], document: Document) -> Spec:
    kind = table.get("kind", DEFAULT_KINDS.get(section))
    if not isinstance(kind, str) or kind not in KINDS[section]:
        raise InputError(document.problem((section, name), "a replay cannot change a device of your own kind"))
    fields = import_class(KINDS[section][kind]).Settings.model_fields
    # What a real or recorded device adds to the emulated one's settings is left out, but not a slip in --set.
    known = {
        key: value
        for key, value in table.items()
        if key in fields or (key in SHEET_KEYS and table is document.tables[section][name])
    }
    if isinstance(spec, ImagerSpec):
        known["size_px"] = spec.size_px
        if not known.keys() & {"fov_deg", "camera_matrix"}:
            (fx, fy), (cx, cy) = spec.focal_px, spec.centre_px
            known["camera_matrix"] = [[fx, 0, cx], [0, fy, cy], [0, 0, 1]]
    elif isinstance(spec, PlatformSpec):
        known["position_m"] = (0, 0, 0)
    problems: Problems = []
    part = check_part(section, name, Document({section: {name: known | {"kind": kind}}}, document.sources), problems)
    if part is None:
        raise InputError(document.problem(*problems[0]))
    origin = document.tables.get("origin")
    shared: Any = Bench(), World(0, origin=Geodetic.model_validate(origin) if origin else None)
    try:
        part.component(name, part.settings, *shared)
    except SettingError as error:
        raise InputError(document.problem((section, name, error.key), error.cause)) from error
    sheet: Spec = shared[0].specs[name]
    return sheet
