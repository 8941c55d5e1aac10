"""`hil probe`."""

import math
from typing import Annotated, Any

from typer import Argument, Option

from hil.errors import InputError
from scenarios.cli.options import ArmOption

PROTOCOLS = "lightware, benewake, ee16, pelco-d, ptu, siyi or mavlink"
BaudOption = Annotated[
    int | None, Option(min=300, max=12_000_000, metavar="N", help="By default, the protocol's usual rate.")
]
ProtocolOptions = Annotated[
    list[str] | None,
    Option("--option", metavar="KEY=VALUE", help="A setting of the protocol, such as address=2. See docs/devices.md."),
]

# A first move, whose direction is still in doubt, is a slow one.
_CAREFUL_RATE = math.radians(20)


def probe(
    port: Annotated[str, Argument(metavar="PORT", help="Such as /dev/ttyUSB0, COM3 or a pyserial URL.")],
    protocol: Annotated[str, Option("--protocol", metavar="PROTOCOL", help=f"{PROTOCOLS}; or module:Class.")],
    baud: BaudOption = None,
    count: Annotated[int, Option(min=1, metavar="N", help="How many readings of each kind to print.")] = 10,
    shots_hz: Annotated[float, Option(min=0.01, max=1000, metavar="X", help="How often to fire a laser.")] = 10.0,
    point: Annotated[
        tuple[float, float] | None,
        Option(metavar="PAN TILT", help="First turn a gimbal, at 20°/s, to these degrees right and up."),
    ] = None,
    assignments: ProtocolOptions = None,
    arm: ArmOption = False,
) -> None:
    """Talk to one serial device, and print what it says."""
    from hil.drivers import Driver, GimbalDriver
    from hil.drivers.gimbal import Limits
    from hil.drivers.table import find_driver, read_options
    from hil.serial.probe import Probe
    from scenarios.running.interrupts import Interrupts

    kind = find_driver(protocol)
    options = read_options(kind.Options, parse_options(assignments))
    if point is not None and not issubclass(kind, GimbalDriver):
        raise InputError(f"--point: {protocol} does not drive a gimbal")
    if point is not None and not (abs(point[0]) <= 360 and abs(point[1]) <= 90):
        raise InputError("--point: the pan is within ±360 and the tilt within ±90")
    if math.isnan(shots_hz):
        raise InputError("--shots-hz: must be a number")

    def make_driver() -> Driver[Any]:
        driver = kind(options, baud or kind.BAUD, arm)
        if point is not None and isinstance(driver, GimbalDriver):
            driver.steer_within(Limits(_CAREFUL_RATE, None, (-math.pi / 2, math.pi / 2)))
        return driver

    print(f"{protocol} on {port} at {baud or kind.BAUD} baud", flush=True)
    session = Probe(port, make_driver, lambda line: print(line, flush=True))
    with Interrupts() as interrupts:
        try:
            session.run(count, shots_hz, None if point is None else (math.radians(point[0]), math.radians(point[1])))
        finally:
            interrupts.shield()
            session.close()


def parse_options(assignments: list[str] | None) -> dict[str, Any]:
    from scenarios.loading.document import parse_overrides

    for assignment in assignments or []:
        if "=" not in assignment:
            raise InputError(f"--option {assignment}: write KEY=VALUE, such as address=2")
    return parse_overrides(assignments or [])
