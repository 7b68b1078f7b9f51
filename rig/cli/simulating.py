"""`rig sim`."""

from pathlib import Path
from typing import Annotated

import typer

from rig.cli.output import JsonOption, RigArgument, SeedOption, print_json, say
from rig.errors import InputError

app = typer.Typer()


@app.command()
def sim(
    rig: RigArgument,
    tcp: Annotated[
        int | None,
        typer.Option(
            min=0, max=65535, metavar="PORT", help="Listen on 127.0.0.1. 0 picks a free port."
        ),
    ] = None,
    pty: Annotated[
        Path | None, typer.Option(metavar="LINK", help="Be a serial port with this name.")
    ] = None,
    speed: Annotated[
        float, typer.Option(metavar="X", help="Run the plant this many times faster than life.")
    ] = 1.0,
    seed: SeedOption = None,
    as_json: JsonOption = False,
) -> None:
    """Be the rig's devices, for another program to talk to."""
    import signal

    from firmware_sim import VirtualBench
    from firmware_sim.server import Server
    from rig.clock import RealClock
    from rig.config import load_rig

    where = pty if tcp is None else tcp
    if where is None or (pty and tcp is not None):
        raise InputError("Say where to listen.", "Give either --tcp PORT or --pty LINK.")
    if not 0 < speed <= 1e6:
        raise InputError(f"--speed cannot be {speed:g}.", "Give a number above 0, such as 10.")
    bench = VirtualBench(load_rig(rig), RealClock(), seed or 0, speed=speed)
    received: list[int] = []
    with Server(bench, where) as server:

        def stop(number: int, _: object) -> None:
            received.append(number)
            server.stop()

        for name in ("SIGINT", "SIGTERM", "SIGHUP"):
            if hasattr(signal, name):
                signal.signal(getattr(signal, name), stop)
        places = [
            {
                "address": it.address,
                "speaks": it.speaks,
                "devices": [firmware.name for firmware in it.firmwares],
            }
            for it in server.endpoints
        ]
        if as_json:
            print_json({"endpoints": places})
        for place in [] if as_json else places:
            devices = ", ".join(place["devices"])
            say(f"Ready: {devices} listening on {place['address']} ({place['speaks']})")
        server.serve()
    raise typer.Exit(128 + received[0])
