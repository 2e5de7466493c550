"""What the ways in share: a loop file checked in full, and a bench on its real device."""

from collections.abc import AsyncIterator, Mapping
from concurrent.futures import Executor
from contextlib import asynccontextmanager
from pathlib import Path
from typing import Any

from drivers.connect import open_device
from firmware_sim.config import EmulatorConfig
from hil.design.choice import methods_for
from hil.design.goal import Goal
from hil.errors import InputError
from hil.experiment.bench import Bench, RealClock
from hil.loopfile import Loop, load_loop
from hil.store.home import Home
from hil.tomlfile import validated


def open_loop(path: Path) -> Loop:
    loop = load_loop(path)
    if loop.emulator is not None:
        validated(EmulatorConfig, loop.emulator, str(path), "emulator")
    try:
        methods_for(loop.goal)
    except InputError as error:
        raise InputError(f"{path}: goal.{'set' if loop.goal.set else 'method'}: {error}") from None
    return loop


def changed_goal(goal: Goal, entries: Mapping[str, Any]) -> Goal:
    """The settings of one method are not passed on to another."""
    kept = goal.model_dump(exclude={"set"} if entries.get("method", goal.method) != goal.method else None)
    goal = validated(Goal, kept | dict(entries), section="goal")
    methods_for(goal)
    return goal


def with_goal(loop: Loop, entries: Mapping[str, Any]) -> Loop:
    return validated(Loop, dict(loop) | {"goal": changed_goal(loop.goal, entries)})


@asynccontextmanager
async def real_bench(loop: Loop, home: Home, worker: Executor) -> AsyncIterator[Bench]:
    clock = RealClock()
    device = open_device(loop.device, clock.now)
    try:
        yield Bench(loop, device, clock, worker, home)
    finally:
        await device.close()
