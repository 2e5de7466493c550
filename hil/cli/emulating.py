"""`hil emulate`: the emulated plant, served in real time."""

import asyncio
import ipaddress
from contextlib import suppress
from pathlib import Path

from firmware_sim.serve import ServeError, serve
from hil.cli.output import Output
from hil.cli.signals import stop_on_signals
from hil.emulation import build_emulator
from hil.errors import InputError
from hil.experiment.bench import StopRequest
from hil.loopfile import Loop
from hil.opening import open_loop


def local_url(loop: Loop) -> str:
    """The loop's own URL if that is safely local; otherwise loopback, or a new pseudo-terminal."""
    endpoint = loop.device.endpoint
    if not endpoint.host:
        is_real_port = endpoint.path.startswith("/dev/") or not endpoint.path.startswith("/")
        return f"{endpoint.scheme}://" if is_real_port else loop.device.url
    with suppress(ValueError):
        if ipaddress.ip_address(endpoint.host).is_loopback:
            return loop.device.url
    return f"{endpoint.scheme}://127.0.0.1:{endpoint.port}"


def emulate(output: Output, path: Path, url: str | None) -> None:
    loop = open_loop(path)
    emulator, stop = build_emulator(loop), StopRequest()

    async def run() -> None:
        async with serve(emulator, url or local_url(loop), real_time=True) as served:
            stop_on_signals(stop.set)
            output.finish(
                {"status": "ok", "url": served}, lambda: f"Serving {loop.name} at {served}. Ctrl-C ends it."
            )
            while not stop.reason:
                await asyncio.sleep(0.05)

    try:
        asyncio.run(run())
    except (ServeError, ValueError) as error:
        raise InputError(f"{'--url' if url else 'device.url'}: {error}") from None
