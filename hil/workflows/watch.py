"""What a watcher is shown of a loop: its limits, its present values and gains, and a model in the making."""

import asyncio
import math
from dataclasses import dataclass

from pydantic import BaseModel, ConfigDict

from drivers.device import DeviceError, Reading, Signal, gains_in, mode_name
from hil.config.gains import pid_in
from hil.config.loop_file import Loop
from hil.guard import Bench
from hil.model.description import describe
from hil.model.family import Member
from hil.model.pid import Pid
from hil.results.base import Result
from hil.results.comparison import register_names
from hil.results.plant import plant_words
from hil.store.journal import Journal
from hil.workflows.live.installation import Installation, Plan

_PERIODS = (0.25, 2.0)  # seconds between a watcher's readings: least and most
_SIGMAS = 2.0  # of the uncertainty that is shown


class Bounds(BaseModel):
    """What a run may do to a loop, as far as a trend can show it."""

    model_config = ConfigDict(allow_inf_nan=False)

    pv: tuple[float, float]
    out: tuple[float, float]
    step: float
    sp_step: float
    duration: float
    excite: str
    setpoints: list[float]
    outputs: list[float]
    pv_unit: str
    out_unit: str

    @staticmethod
    def of(loop: Loop) -> "Bounds":
        units = {"pv_unit": loop.pv_unit, "out_unit": loop.out_unit}
        limits = dict(loop.limits) | {"sp_step": loop.limits.setpoint_step}
        return Bounds.model_validate(limits | dict(loop.experiment) | units)


class Present(Result):
    """One reading. A device with no PID has no gains and no mode."""

    pid: Pid | None = None
    registers: dict[Signal, float] = {}  # the same gains, in the device's own form and units
    register_names: dict[Signal, str] = {}
    mode: str | None = None

    @staticmethod
    def of(loop: Loop, reading: Reading) -> "Present":
        device = loop.as_read(reading).device
        if not device.has_pid:
            return Present(pid=None)
        return Present(
            pid=pid_in(device, reading.values),
            registers=dict(gains_in(reading.values)),
            register_names=register_names(device, loop.pv_unit),
            mode=mode_name(reading["mode"]),
        )


class ModelSoFar(BaseModel):
    point: str
    description: str  # gain, lags and dead time, in words
    fit_percent: float | None
    uncertainty: float | None  # percent of the response at the ultimate frequency

    @staticmethod
    def of(member: Member, fit_percent: float, loop: Loop) -> "ModelSoFar":
        """It takes too long for the thread that samples."""
        return ModelSoFar(
            point=member.name,
            description=plant_words(describe(member), loop.pv_unit, loop.out_unit),
            fit_percent=fit_percent,
            uncertainty=100 * _SIGMAS * member.sigma_at(member.plant.phase_crossover),
        )


@dataclass(frozen=True)
class Watch:
    """Reads the device. Unless `once`, it tells the observer of each reading, until it is stopped."""

    once: bool = True

    def plan(self, installation: Installation) -> Plan[Present]:
        return Plan(installation.loop, read_once if self.once else _watch, writes=False)


def _is_in_other_hands(bench: Bench) -> bool:
    """A device may take only one connection, and a run or a recovery needs that more than a watcher."""
    return not bench.emulated and Journal(bench.folder).path.exists()


async def read_once(bench: Bench, *, tells: bool = False) -> Present:
    try:
        reading = await bench.device.read()
    except (DeviceError, ValueError, ArithmeticError) as error:
        return Present(status="unreachable", reason=str(error))
    if tells:
        bench.observer.sample(reading, math.inf)
    return Present.of(bench.loop, reading)


async def _watch(bench: Bench) -> Present:
    period = min(max(bench.loop.sample_time, _PERIODS[0]), _PERIODS[1])
    while not _is_in_other_hands(bench):
        if (present := await read_once(bench, tells=True)).status != "ok" or bench.stop.reason:
            return present
        await bench.clock.sleep_until(bench.clock.now() + period, bench.stop)
        if bench.emulated:  # its clock does not wait, and nobody needs an idle plant to hurry
            await asyncio.sleep(_PERIODS[0])
    return Present(status="refused", reason="another run has this loop, or has left a journal for it")
