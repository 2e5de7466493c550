"""Puts the emulator behind a bench. Only the ways in use this: the tuner never learns that it exists."""

import asyncio
from collections.abc import AsyncIterator
from concurrent.futures import Future
from contextlib import asynccontextmanager
from importlib import resources
from pathlib import Path
from typing import Any

from drivers.connect import open_device
from firmware_sim.config import EmulatorConfig
from firmware_sim.emulator import Emulator
from firmware_sim.serve import serve
from firmware_sim.transfer import Transfer
from hil.errors import InputError
from hil.experiment.bench import Bench, StopRequest
from hil.experiment.workers import InlineWorker
from hil.loopfile import Loop
from hil.model.expression import parse_plant
from hil.store.home import Home
from hil.tomlfile import validated


def shipped_loop_files() -> dict[str, Path]:
    package = Path(str(resources.files("hil")))
    folder = package / "configs" if (package / "configs").is_dir() else package.parent / "configs"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def emulator_config(loop: Loop) -> EmulatorConfig:
    if loop.emulator is None:
        raise InputError('emulator: the loop file needs this table, with rig = "..." or plant = "..."')
    config = validated(EmulatorConfig, loop.emulator, section="emulator")
    if config.rig is None and config.plant is None and config.plants is None:
        return validated(EmulatorConfig, _stand_in_plant(loop) | loop.emulator, section="emulator")
    return config


def _stand_in_plant(loop: Loop) -> dict[str, Any]:
    """For a loop file that names a profile and no plant: two lags and a dead time, sized to the limits."""
    (pv_low, pv_high), (out_low, out_high), sample = loop.limits.pv, loop.limits.out, loop.sample_time
    gain = (pv_high - pv_low) / (out_high - out_low)
    lags = f"(({40 * sample!r}*s+1)*({5 * sample!r}*s+1))"
    return {
        "plant": f"{loop.device.pid.sign * gain!r}*exp(-{6 * sample!r}*s)/{lags}",
        "noise": 3e-4 * (pv_high - pv_low),
        "mode": "auto",
        "gains": {"kc": 0.5 / gain, "ti": 50 * sample},
    }


def _transfer(key: str, expression: str) -> Transfer:
    try:
        plant = parse_plant(expression)
    except InputError as error:
        raise InputError(f"emulator.{key}: {error}") from None
    return Transfer(plant.numerator.terms, plant.denominator.terms)


def build_emulator(loop: Loop) -> Emulator:
    config = emulator_config(loop)
    transfer: Transfer | dict[str, Transfer] | None = None
    if config.plant is not None:
        transfer = _transfer("plant", config.plant)
    elif config.plants is not None:
        transfer = {name: _transfer(f"plants.{name}", text) for name, text in config.plants.items()}
    try:
        limits = loop.limits
        return Emulator(
            config,
            loop.device,
            sample_time=loop.sample_time,
            pv_range=limits.pv,
            out_range=limits.out,
            transfer=transfer,
        )
    except ValueError as error:
        raise InputError(str(error)) from None


class SteppedClock:
    """Waiting moves the plant on at once. I/O timeouts stay real."""

    def __init__(self, emulator: Emulator) -> None:
        self._emulator = emulator

    def now(self) -> float:
        return self._emulator.time

    async def sleep_until(self, moment: float, stop: StopRequest | None = None) -> None:
        self._emulator.advance_to(moment)
        await asyncio.sleep(0)


@asynccontextmanager
async def emulated_bench(
    loop: Loop, home: Home, emulator: Emulator | None = None, url: str | None = None
) -> AsyncIterator[Bench]:
    """Through a real driver, on loopback or a pseudo-terminal. The loop's own URL is never opened."""
    plant = emulator or build_emulator(loop)
    for condition in loop.experiment.conditions:
        if condition not in plant.conditions:
            known = f"it knows {', '.join(plant.conditions)}" if plant.conditions else "it has none"
            raise InputError(f"experiment.conditions: the emulator has no condition {condition!r}; {known}")

    def set_condition(name: str) -> Future[None]:
        plant.set_condition(name)
        done: Future[None] = Future()
        done.set_result(None)
        return done

    clock = SteppedClock(plant)
    own_protocol = f"{loop.device.endpoint.scheme}://"
    async with serve(
        plant, url or (own_protocol if loop.device.registers is None else "modbus-tcp://127.0.0.1:0")
    ) as served:
        # Pauses that a real device needs would only slow stepped time down.
        reached = loop.device.model_copy(update={"url": served, "gap": 0.0, "pulse": 0.0})
        device = open_device(reached, clock.now)
        try:
            yield Bench(
                loop, device, clock, InlineWorker(), home, emulated=True, ask_for_condition=set_condition
            )
        finally:
            await device.close()
