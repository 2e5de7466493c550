"""The computing that an experiment hands to its worker. Arguments and results cross between processes."""

from collections.abc import Awaitable, Callable, Sequence
from typing import TypeVar, TypeVarTuple

import numpy as np

from drivers.device import Values
from hil.config.gains import pid_in, structure_of
from hil.config.loop_file import Loop
from hil.design.gate import Gate
from hil.design.goal import Goal
from hil.design.methods.optimal import optimise
from hil.design.sufficiency import HOPELESS_SIGMA, Sufficiency, assess
from hil.guard import Guard
from hil.identify.fit import Fit, fit_record
from hil.identify.quick_plant import within_its_readings
from hil.identify.record import Record
from hil.identify.search import Scope
from hil.model.arrays import Floats
from hil.model.family import Member
from hil.model.pid import Pid, Structure
from hil.model.prediction import Model
from hil.model.process import Process
from hil.store.run import StoredPoint

# Of the gains that steer to the next point. They are gentle, because the plant changes on the way.
_STEERING_PEAK, _WORST_PEAK = 1.4, 2.5  # of the sensitivity: the aim, and the most that is of any use
_STEERING_NOISE = 20  # the step is this many times the noise that they may pass on
STEERING_FILTER = 4  # td over the derivative's lag
_DEAD_TIME_SHARES = (0.25, 0.5)  # of a period: for an integrator behind the dead time, and for a gain alone
Action = Callable[[], Awaitable[None]]  # what an experiment does at each sample while it waits
Arguments = TypeVarTuple("Arguments")
Result = TypeVar("Result")


def study(record: Record, name: str, loop: Loop, earlier: Fit | None = None) -> Fit:
    return fit_record(record, name, Scope(loop.device.pid.sign, scan_time=loop.scan_time), earlier)


def weigh(
    record: Record, earlier: Fit, loop: Loop, found: Values, amplitude: float
) -> tuple[Fit, Sufficiency]:
    """`amplitude` is the excitation's."""
    fit, structure = study(record, earlier.member.name, loop, earlier), structure_of(loop, found)
    running = pid_in(loop.device, found)

    def amplitude_at(omega: Floats) -> Floats:
        if not record.closed_loop:
            return np.full(omega.size, amplitude)
        s = 1j * omega
        return amplitude * np.abs(structure.to_output(running, fit.plant, s))

    def assessed(fit: Fit) -> tuple[Fit, Sufficiency]:
        with np.errstate(all="ignore"):
            return fit, assess(fit.member, structure, loop.full_goal, loop.sample_time, amplitude_at)

    fit, known = assessed(fit)
    slowed = (
        within_its_readings(fit, known.frequency, loop.scan_time) if known.sigma > HOPELESS_SIGMA else None
    )
    return assessed(slowed) if slowed else (fit, known)


def model_of(fit: Fit, loop: Loop) -> Model:
    return _model(fit.process, fit.member, fit.record, loop)


def _model(process: Process, member: Member, record: Record, loop: Loop) -> Model:
    return Model.of(process, member, np.append(record.out, record.resting_out), record.span, loop.scan_time)


def steering_gains(member: Member, period: float, step: float) -> Pid | None:
    """For a controller on this computer that acts once each `period`."""
    structure = Structure(derivative_filter=STEERING_FILTER, scan_time=period, b=0.0)
    goal = Goal(max_sensitivity=_STEERING_PEAK, output_noise=step / _STEERING_NOISE)
    with np.errstate(all="ignore"):
        gate = Gate([member], structure, goal)
        verdicts = [verdict for verdict in (optimise(gate, "pi"), optimise(gate, "pid")) if verdict]
    best = min(verdicts, key=lambda v: (v.excess, v.cost * (2 if v.pid.td else 1)), default=None)
    return best.pid if best and best.max_sensitivity < _WORST_PEAK else None


def apparent_dead_time(member: Member) -> float:
    """How long the measurement keeps its course after the output turns."""
    shortest, longest = (share * member.plant.ultimate_period for share in _DEAD_TIME_SHARES)
    return max(min(member.plant.delay, longest), shortest)


def expect_as_measured(guard: Guard, points: Sequence[StoredPoint]) -> None:
    """Tells the guard of the plant that an earlier experiment found, at its slowest and quietest."""
    guard.expect(
        dead_time=max(apparent_dead_time(point.member()) for point in points),
        models=[_model(point.process(), point.member(), point.record(), guard.loop) for point in points],
        least_noise=min(point.model.noise for point in points),
    )


async def compute(
    guard: Guard,
    function: Callable[[*Arguments], Result],
    *arguments: *Arguments,
    meanwhile: Action | None = None,
    watch: Action | None = None,
) -> Result:
    """On the worker. Until that is done it keeps sampling, with `meanwhile` before each and `watch` after.

    A sample follows each move, so that whoever moves next does not overwrite it at once.
    """
    job = guard.bench.worker.submit(function, *arguments)
    while not job.done():
        if meanwhile is not None:
            await meanwhile()
        await guard.sample()
        if watch is not None:
            await watch()
    return job.result()
