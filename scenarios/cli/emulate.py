"""`hil emulate`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from hil.errors import InputError
from scenarios.cli.options import SeedOption, SetOption
from scenarios.cli.probe import PROTOCOLS, BaudOption, ProtocolOptions, parse_options


def emulate(
    protocol: Annotated[str | None, Argument(metavar="[PROTOCOL]", help=f"{PROTOCOLS}; or module:Class.")] = None,
    link: Annotated[
        Path | None, Option(metavar="PATH", readable=False, help="Make this a symbolic link to the pseudo-terminal.")
    ] = None,
    port: Annotated[str | None, Option("--port", metavar="PORT", help="Use a real port instead.")] = None,
    range_m: Annotated[
        float | None, Option(min=0, max=1e8, metavar="X", help="The range to the wall: 10 by default, 0 for no target.")
    ] = None,
    scenario: Annotated[str | None, Option(metavar="S", help="Be devices in this scenario's running world.")] = None,
    devices: Annotated[
        list[str] | None,
        Option("--device", metavar="NAME=PROTOCOL:PATH", help="A gimbal or range finder of the scenario to be."),
    ] = None,
    baud: BaudOption = None,
    option_assignments: ProtocolOptions = None,
    assignments: SetOption = None,
    seed: SeedOption = None,
    wait: Annotated[bool, Option("--wait", help="Hold the world at time zero until a client sends a byte.")] = False,
    trace: Annotated[bool, Option("--trace", help="Print every byte heard and said.")] = False,
) -> None:
    """Be a serial range finder or gimbal, or several in one world, for other software to talk to."""
    from scenarios.impersonation import alone, in_scenario, serve
    from scenarios.loading.document import parse_overrides

    options, overrides = parse_options(option_assignments), parse_overrides(assignments or [])
    if scenario is not None or devices:
        if scenario is None or not devices:
            raise InputError("--scenario and --device go together: --scenario optical --device head=mavlink:/tmp/head")
        if any(given is not None for given in (protocol, link, port, range_m)):
            raise InputError("with --scenario, each --device gives its own protocol and path, and the world the range")
        assembly = in_scenario(scenario, devices, baud, options, overrides, seed)
    elif protocol is None:
        raise InputError(f"name a protocol ({PROTOCOLS}), or give --scenario and --device")
    elif link is not None and port is not None:
        raise InputError("give --link or --port, not both")
    else:
        station = {"protocol": protocol, "link": link, "port": port, "baud": baud, "options": options}
        assembly = alone(station, range_m, overrides, seed)
    serve(assembly, lambda line: print(line, flush=True), wait, trace)
