"""The computing that a run hands to its worker. Arguments and results cross between processes."""

import math
from dataclasses import dataclass, replace
from itertools import takewhile

import numpy as np

from drivers.device import Signal, Values
from hil.design.choice import choose
from hil.design.gate import Gate
from hil.design.goal import Goal
from hil.design.method import NotApplicableError
from hil.design.methods.optimal import optimise
from hil.design.sufficiency import Sufficiency, assess
from hil.errors import InfeasibleError, InputError
from hil.experiment.gains import Rounding, pid_in, stable_order, structure_of
from hil.experiment.ledger import gains_in
from hil.identify.fit import Fit, fit_record
from hil.identify.record import Record
from hil.identify.search import Scope
from hil.identify.valve import valve_warning
from hil.loopfile import Loop
from hil.model.arrays import Floats
from hil.model.family import Family, Member
from hil.model.loop import SETTLING_BAND, Loops, Responses
from hil.model.pid import Pid, Structure
from hil.model.plant import Plant
from hil.model.quasi import Quasi
from hil.store.run import Run, StoredDesign, StoredTuning

_STEERING_SENSITIVITY = 1.4  # gentle, because the plant changes on the way to the next point
STRONGER = (1.5, 2.0, 2.6, 3.3, 4.2)  # factors on the plant's gain, at each of which a trial should fail
_GAIN_DOUBT = 0.1  # by which the plant's gain in a trial may differ from that in the experiment


def study(record: Record, name: str, loop: Loop) -> Fit:
    return fit_record(record, name, Scope(loop.device.pid.sign))


def weigh(record: Record, name: str, loop: Loop, found: Values, amplitude: float) -> tuple[Fit, Sufficiency]:
    """`amplitude` is the lever's."""
    fit, structure = study(record, name, loop), structure_of(loop, found)
    running = pid_in(loop.device, found)

    def amplitude_at(omega: Floats) -> Floats:
        if not record.closed_loop:
            return np.full(omega.size, amplitude)
        s = 1j * omega
        return amplitude * np.abs(
            structure.feedforward(running, s) / (1 + fit.plant(s) * structure.feedback(running, s))
        )

    with np.errstate(all="ignore"):
        return fit, assess(fit.member, structure, loop.full_goal, loop.sample_time, amplitude_at)


def steering_gains(member: Member, period: float, step: float) -> Pid | None:
    """For a controller on this computer that acts once each `period`."""
    structure = Structure(derivative_filter=4, scan_time=period, b=0.0)
    goal = Goal(max_sensitivity=_STEERING_SENSITIVITY, output_noise=step / 20)
    with np.errstate(all="ignore"):
        gate = Gate([member], structure, goal)
        verdicts = [verdict for verdict in (optimise(gate, "pi"), optimise(gate, "pid")) if verdict]
    best = min(verdicts, key=lambda v: (v.excess, v.cost * (2 if v.pid.td else 1)), default=None)
    return best.pid if best and best.max_sensitivity < 2.5 else None


def warnings_about(fit: Fit) -> list[str]:
    warning = valve_warning(fit)
    return [f"At {fit.member.name}: {warning}"] if warning else []


def propose(family: Family, loop: Loop, found: Values) -> tuple[StoredDesign, list[str]]:
    """The design for this device, beside what its old gains do; and notes for the user."""
    structure, goal, rounding = structure_of(loop, found), loop.full_goal, Rounding(loop.device)
    try:
        choice = choose(family, structure, goal, rounding, loop.sample_time)
    except NotApplicableError as error:
        raise InfeasibleError(str(error)) from None
    design = StoredDesign.of(choice, goal.model_dump(mode="json"))
    with np.errstate(all="ignore"):
        design.old = StoredTuning.of(Gate(family, structure, goal).judge_as_is(pid_in(loop.device, found)))
    if choice.verdict.stable:
        design.registers = rounding.registers(choice.verdict.pid)
    return design, list(choice.proposal.notes)


def doubts_about_sampling(proposal: Run, pid: Pid, structure: Structure) -> tuple[str, ...]:
    """Gains for the device's scan are judged again at this computer's. Raises InputError if unstable."""
    goal = Goal.model_validate(proposal.design.goal if proposal.design else {})
    with np.errstate(all="ignore"):
        verdict = Gate(proposal.family(), structure, goal).judge_as_is(pid)
    run_here = f"run from this computer every {structure.scan_time:g} s"
    if not verdict.stable:
        raise InputError(f"sample_time: {run_here}, these gains would not hold the loop stable; shorten it")
    return tuple(f"With the gains {run_here}, {miss}." for miss in verdict.misses)


@dataclass(frozen=True)
class Course:
    """What the measurement should do after a unit step, as [member, time]."""

    times: Floats
    pv: Floats
    doubt: Floats
    settling_time: float
    strongest: Floats  # the course of the member with the most gain
    stronger: list[Floats]  # what each factor of STRONGER would add to that, while the loop stays stable

    @staticmethod
    def of(step: Responses, pv: Floats, doubt: Floats, strongest: int, stronger: list[Responses]) -> "Course":
        distance = np.abs(step.values - step.final[:, None]).max(axis=0)
        settled = float(step.times[np.flatnonzero(distance > SETTLING_BAND * distance.max()).max(initial=0)])
        course = step.values[strongest]
        return Course(step.times, pv, doubt, settled, course, [each.values[0] - course for each in stronger])


@dataclass(frozen=True)
class Expectation:
    """What new gains should do."""

    setpoint: Course
    load: Course  # for a step at the plant's input
    output_reach: float  # after a unit step of the set-point
    period: float  # the ultimate one
    dead_time: float
    gain_order: list[Signal] | None  # in which the gains can be written one by one, in automatic


def expect(family: Family, loop: Loop, found: Values, registers: Values) -> Expectation:
    pid = pid_in(loop.device, registers)
    loops = Loops(family, replace(structure_of(loop, found), b=pid.b, c=pid.c))
    window = loops.window(pid)
    # The response is affine in the set-point weight, so those at 0 and 1 enclose that of an unknown one.
    readings = [pid, replace(pid, b=0.0)] if "setpoint_weight" in loop.device.pid.unverified else [pid]
    load = loops.load(pid, window)
    strongest = int(np.argmax([abs(member.plant.at(loops.pace / 2)) for member in family]))
    plant = family[strongest].plant
    plants = (Plant(plant.numerator * Quasi.polynomial([factor]), plant.denominator) for factor in STRONGER)
    # A plant that is stronger still shows by oscillating.
    stronger = list(
        takewhile(lambda each: each.stable(pid), (Loops([Member(each)], loops.structure) for each in plants))
    )
    return Expectation(
        setpoint=Course.of(
            loops.setpoint(pid, window),
            np.concatenate([loops.setpoint(each, window).values for each in readings]),
            np.concatenate([loops.setpoint_doubt(each, window, _GAIN_DOUBT) for each in readings]),
            strongest,
            [each.setpoint(pid, window) for each in stronger],
        ),
        load=Course.of(
            load,
            load.values,
            loops.load_doubt(pid, window, _GAIN_DOUBT),
            strongest,
            [each.load(pid, window) for each in stronger],
        ),
        output_reach=float(np.abs(loops.setpoint(pid, window, to_output=True).values).max()),
        period=2 * math.pi / loops.pace,
        dead_time=max(apparent_dead_time(member) for member in family),
        gain_order=stable_order(
            gains_in(found), registers, lambda mix: loops.stable(pid_in(loop.device, mix))
        ),
    )


def judge_as_held(
    family: Family, loop: Loop, found: Values, design: StoredDesign, held: Values
) -> StoredTuning:
    """Of gains that the device has rounded more coarsely than the loop file says."""
    gate = Gate(family, structure_of(loop, found), Goal.model_validate(design.goal))
    with np.errstate(all="ignore"):
        return StoredTuning.of(gate.judge_as_is(pid_in(loop.device, held)))


def apparent_dead_time(member: Member) -> float:
    """How long the measurement keeps its course after the output turns: from a quarter to half a period."""
    period = 2 * math.pi / member.plant.pace
    return max(min(member.plant.delay, period / 2), period / 4)
