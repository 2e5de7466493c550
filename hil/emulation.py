"""Puts the emulator behind a bench. Only the ways in use this: the tuner never learns that it exists."""

import asyncio
from collections.abc import AsyncIterator
from concurrent.futures import Future
from contextlib import asynccontextmanager
from importlib import resources
from pathlib import Path
from typing import Any

from drivers.connect import open_device
from drivers.device import SIGNALS
from firmware_sim.config import EmulatorConfig
from firmware_sim.emulator import Emulator
from firmware_sim.serve import serve
from firmware_sim.transfer import Transfer
from hil.errors import InputError
from hil.experiment.bench import Bench, StopRequest
from hil.experiment.workers import InlineWorker
from hil.loopfile import Loop
from hil.model.expression import parse_plant
from hil.model.family import Family, Member
from hil.model.plant import Plant
from hil.model.quasi import Quasi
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


def build_emulator(loop: Loop) -> Emulator:
    config = emulator_config(loop)
    transfer: Transfer | dict[str, Transfer] | None = None
    if config.plant is not None:
        transfer = _transfer(_plant("plant", config.plant))
    elif config.plants is not None:
        transfer = {name: _transfer(plant) for name, plant in _named_plants(config).items()}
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
    if plants := _named_plants(emulator_config(loop)):
        names = plan.conditions or plants
        return [Member(plants[name], name, noise=emulator.noise_in(name)) for name in names]

    def member(name: str, pv: float | None, condition: str | None = None) -> Member:
        try:
            transfer = rig.linearised(rig.pv if pv is None else pv, condition)
        except (ValueError, ZeroDivisionError):
            transfer = Transfer((), ())
        plant = Plant(Quasi.of(transfer.numerator), Quasi.of(transfer.denominator))
        if not plant.numerator.terms or plant.delay < 0:
            raise InputError(f"experiment: the emulated plant cannot work at {name}")
        return Member(plant, name, noise=emulator.noise_in(rig.condition))

    return [
        *(member(f"pv {pv:g}", pv) for pv in plan.setpoints),
        *(member(f"output {out:g}", rig.resting_pv(out)) for out in plan.outputs),
        *(member(name, None, name) for name in plan.conditions),
    ] or [member(f"pv {rig.pv:.4g}", None)]


def private_url(loop: Loop) -> str:
    """Where to serve the emulator for one client: a free port on loopback, or a new pseudo-terminal."""
    has_registers = loop.device.registers is not None
    return "modbus-tcp://127.0.0.1:0" if has_registers else f"{loop.device.endpoint.scheme}://"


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
    _require_conditions(loop, plant)

    def set_condition(name: str) -> Future[None]:
        plant.set_condition(name)
        done: Future[None] = Future()
        done.set_result(None)
        return done

    clock = SteppedClock(plant)
    async with serve(plant, url or private_url(loop)) as served:
        # Pauses that a real device needs would only slow stepped time down.
        reached = loop.device.model_copy(update={"url": served, "gap": 0.0, "pulse": 0.0})
        device = open_device(reached, clock.now)
        try:
            yield Bench(
                loop, device, clock, InlineWorker(), home, emulated=True, ask_for_condition=set_condition
            )
        finally:
            await device.close()
