"""Puts the emulator behind a bench. The experiment and the guard never learn that it exists."""

import asyncio
import math
from collections.abc import AsyncIterator
from concurrent.futures import Future
from contextlib import AsyncExitStack, asynccontextmanager
from typing import Any

from drivers.device import SIGNALS
from firmware_sim.config import EmulatorConfig
from firmware_sim.emulator import Emulator
from firmware_sim.serve import ServeError, serve
from firmware_sim.transfer import Transfer
from firmware_sim.wiring import as_served, private_url
from hil.config.loop_file import Loop
from hil.config.toml_file import validated
from hil.errors import InputError
from hil.guard import Bench, Connection, StopRequest
from hil.model.expression import parse_plant
from hil.model.family import Family, Member
from hil.model.plant import Plant
from hil.model.quasi import Quasi
from hil.store.home import Home
from hil.workflows.live.workers import InlineWorker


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


def _plant(key: str, expression: str) -> Plant:
    try:
        return parse_plant(expression)
    except InputError as error:
        raise InputError(f"emulator.{key}: {error}") from None


def _named_plants(config: EmulatorConfig) -> dict[str, Plant]:
    plants = {name: _plant(f"plants.{name}", text) for name, text in (config.plants or {}).items()}
    if config.plant_pvs and (unstable := [name for name, plant in plants.items() if plant.unstable_poles]):
        raise InputError(
            f"emulator.plant_pvs: the plant {unstable[0]!r} is unstable, so the PV cannot select it; "
            "remove this table and list the plants in experiment.conditions"
        )
    return plants


def _transfer(plant: Plant) -> Transfer:
    return Transfer(plant.numerator.terms, plant.denominator.terms)


def _plant_of(transfer: Transfer) -> Plant:
    return Plant(Quasi.of(transfer.numerator), Quasi.of(transfer.denominator))


def build_emulator(loop: Loop) -> Emulator:
    config = emulator_config(loop)
    transfer: Transfer | dict[str, Transfer] | None = None
    if config.plant is not None:
        transfer = _transfer(_plant("plant", config.plant))
    elif config.plants is not None:
        transfer = {name: _transfer(plant) for name, plant in _named_plants(config).items()}
    try:
        ranges = {"pv_range": loop.limits.pv, "out_range": loop.limits.out}
        return Emulator(config, loop.device, sample_time=loop.sample_time, transfer=transfer, **ranges)
    except ValueError as error:
        raise InputError(str(error)) from None


def at_emulated_scales(loop: Loop, emulator: Emulator) -> Loop:
    """As a first reading would leave it, where the scale of a register is a setting in the device."""
    return loop.at_scales({signal: emulator.memory.scale_of(signal) for signal in SIGNALS})


def _require_conditions(loop: Loop, emulator: Emulator) -> None:
    for condition in loop.experiment.conditions:
        if condition not in emulator.conditions:
            known = f"it knows {', '.join(emulator.conditions)}" if emulator.conditions else "it has none"
            raise InputError(f"experiment.conditions: the emulator has no condition {condition!r}; {known}")


def true_family(loop: Loop, emulator: Emulator) -> Family:
    """The emulated plant at each operating point of the loop, for small moves."""
    _require_conditions(loop, emulator)
    plan, rig = loop.experiment, emulator.rig
    if plants := _named_plants(config := emulator_config(loop)):
        pvs = config.plant_pvs
        seen = {n: emulator.linearised(pvs[n]) if pvs else emulator.linearised(None, n) for n in plants}
        return [Member(_plant_of(seen[n]), n, noise=emulator.noise_in(n)) for n in plan.conditions or plants]

    def member(name: str, pv: float | None, condition: str | None = None) -> Member:
        try:
            transfer = emulator.linearised(pv, condition)
        except (ValueError, ZeroDivisionError):
            transfer = Transfer((), ())
        plant = _plant_of(transfer)
        if not plant.numerator.terms or plant.delay < 0:
            raise InputError(f"experiment: the emulated plant cannot work at {name}")
        return Member(plant, name, noise=emulator.noise_in(rig.condition))

    return [
        *(member(f"pv {pv:g}", pv) for pv in plan.setpoints),
        *(member(f"output {out:g}", emulator.resting_pv(out)) for out in plan.outputs),
        *(member(name, None, name) for name in plan.conditions),
    ] or [member(f"pv {emulator.true_pv:.4g}", None)]


class SteppedClock:
    """Waiting moves the plant on at once, or at `speed` times real time. I/O timeouts stay real."""

    def __init__(self, emulator: Emulator, speed: float = math.inf) -> None:
        self._emulator, self._speed = emulator, speed

    def now(self) -> float:
        return self._emulator.time

    async def sleep_until(self, moment: float, stop: StopRequest | None = None) -> None:
        pause = max(moment - self.now(), 0.0) / self._speed
        self._emulator.advance_to(moment)
        await asyncio.sleep(pause)


@asynccontextmanager
async def emulated_bench(
    loop: Loop, home: Home, emulator: Emulator | None = None, url: str | None = None, speed: float = math.inf
) -> AsyncIterator[Bench]:
    """Through a real driver, on loopback or a pseudo-terminal. The loop's own URL is never opened."""
    plant = emulator or build_emulator(loop)
    _require_conditions(loop, plant)

    def set_condition(name: str) -> Future[None]:
        plant.set_condition(name)
        done: Future[None] = Future()
        done.set_result(None)
        return done

    clock = SteppedClock(plant, speed)
    async with AsyncExitStack() as stack:
        try:
            served = await stack.enter_async_context(serve(plant, url or private_url(loop.device)))
        except ServeError as error:
            raise InputError(str(error)) from None
        device = Connection(as_served(loop.device, served), clock.now)
        try:
            worker = InlineWorker()
            yield Bench(loop, device, clock, worker, home, emulated=True, ask_for_condition=set_condition)
        finally:
            await device.close()
