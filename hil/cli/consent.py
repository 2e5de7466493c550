"""Says what a command will do to the plant, and asks."""

import sys

from drivers.device import Signal, Values
from hil.cli.output import say
from hil.cli.progress import clock_time
from hil.controlling import ControlPlan
from hil.errors import InputError
from hil.experiment.moves import write_budget
from hil.loopfile import Loop


def ask(loop: Loop, intentions: list[str], *, emulate: bool, yes: bool) -> None:
    place = "an emulated plant" if emulate else loop.device.url
    intentions = [*intentions, *_of_steps(loop)]
    say("\n".join([f"On {loop.name}, at {place}, hil will:", *(f"  - {line}" for line in intentions)]))
    for caution in _cautions(loop):
        say(caution)
    if not loop.device.has_pid:
        say("The board has no watchdog. If hil is killed or the link is lost, the heater stays on until")
        say("you unplug its power or run `hil recover`.")
    elif not emulate and "heartbeat" not in loop.device.signals:
        say("There is no heartbeat register. If this computer dies meanwhile, the loop stays as it is at")
        say("that moment, perhaps in manual, until someone restores it or runs `hil recover`.")
    if not yes:
        confirm()


def confirm() -> None:
    if sys.stdin is None or not sys.stdin.isatty():
        raise InputError("this needs consent, and there is no terminal to ask at; add --yes")
    say("Go ahead? [y/N]")
    if sys.stdin.readline().strip().lower() not in ("y", "yes"):
        raise InputError("consent was not given; nothing was written")


def _of_steps(loop: Loop) -> list[str]:
    """Every command that writes takes them."""
    device, lines = loop.device, []
    for step in device.enable:
        when = f"before it writes {', '.join(step.before)}" if step.before else "first"
        lines.append(f"{when}, {step.does} (address {step.port.address}), and undo that at the end")
    return lines + [f"once the loop is back, {step.does} (address {step.address})" for step in device.restore]


def _cautions(loop: Loop) -> list[str]:
    about, lines = loop.device.about, []
    if about is not None:
        lines = [
            f"The profile is {about.title}{', and it is provisional' * about.provisional}.",
            "No shipped profile has been tried on hardware. Compare `hil check` with the panel first.",
            *about.cautions,
        ]
    if loop.goal.controller == "pid" and loop.device.pid.bare_derivative:
        lines.append("Designs are PI, since the block's derivative has no filter.")
    elif loop.goal.controller == "pid" and (doubts := loop.device.pid.doubts_about_derivative):
        lines.append(f"Designs are PI until [device.pid] states {', '.join(doubts)}.")
    return lines


def of_experiment(loop: Loop) -> list[str]:
    limits, plan = loop.limits, loop.experiment
    lever: Signal = "out" if plan.excite == "output" else "sp"
    lines = [
        f"switch to manual, and move the output by up to {limits.step:g} from where it rests"
        if lever == "out"
        else f"stay in automatic, and move the set-point by up to {limits.setpoint_step:g}"
    ]
    for kind, points in (("measurement", plan.setpoints), ("output", plan.outputs)):
        if points:
            lines.append(f"do so with the {kind} taken to each of {', '.join(f'{p:g}' for p in points)}")
    if plan.conditions:
        lines.append(f"do so in each of these conditions, as you confirm them: {', '.join(plan.conditions)}")
    lines.append(
        f"keep the output from {limits.out[0]:g} to {limits.out[1]:g}, and stop if the measurement heads "
        f"out of {limits.pv[0]:g} to {limits.pv[1]:g} or {clock_time(limits.duration)} has passed"
    )
    if not loop.device.is_volatile(lever):
        lines.append(
            f"write {lever} about {100 * plan.point_count} times and at most {write_budget(loop)}; it is not "
            "marked volatile, so the device may store each write in EEPROM"
        )
    if "heartbeat" in loop.device.signals and not loop.device.is_volatile("heartbeat"):
        beats = limits.duration / max(loop.sample_time, 1.0)
        lines.append(f"write the heartbeat up to {beats:.0f} times; it is not marked volatile")
    return lines + _of_ending(loop)


def of_control(loop: Loop, plan: ControlPlan) -> list[str]:
    limits = loop.limits
    place = "at its set-point, or where it is if the loop is in manual"
    lines = [
        f"switch to manual, and run the {plan.name.replace('pid', 'PID')} of run {plan.proposal.id} from "
        f"this computer for up to {clock_time(plan.duration)}",
        f"hold the measurement {place if plan.setpoint is None else f'at {plan.setpoint:g}'}",
        f"keep the output from {limits.out[0]:g} to {limits.out[1]:g} and within {limits.step:g} of its "
        f"recent mean, and stop if the measurement heads out of {limits.pv[0]:g} to {limits.pv[1]:g}",
    ]
    for signal, period in (("out", loop.sample_time), ("heartbeat", max(loop.sample_time, 1.0))):
        if signal in loop.device.signals and not loop.device.is_volatile(signal):
            lines.append(
                f"write {signal} up to {plan.duration / period:.0f} times; it is not marked volatile"
            )
    return [*lines, *_of_ending(loop), *(f"go on despite this: {warning}" for warning in plan.warnings)]


def _of_ending(loop: Loop) -> list[str]:
    if not loop.device.has_pid:
        return ["switch both heaters off, first and again at the end"]
    limits = loop.limits
    parked = "where it rested" if limits.safe_out is None else f"at {limits.safe_out:g}"
    lines = [
        "put mode, set-point and output back as they were",
        f"if the sensor or the actuator fails, leave the loop in manual instead, with the output {parked}",
    ]
    if loop.experiment.excite == "output":
        lines.append("leave it in manual too if the output jumps at each return to automatic")
    return lines


def of_writing(loop: Loop, registers: Values | None = None) -> list[str]:
    if not loop.device.has_pid:
        return ["keep the gains with the run, since the board has no PID to write them to"]
    gains = (
        "the new gains" if registers is None else ", ".join(f"{s} = {v:.6g}" for s, v in registers.items())
    )
    briefly = ", during a moment in manual" if loop.experiment.excite == "output" else ""
    return [f"write {gains}, each once{briefly}"]


def of_trial(loop: Loop) -> list[str]:
    if not loop.device.has_pid:
        return [
            "try them from this computer: heat to where the plant was tested, step the set-point by up to "
            f"{loop.limits.setpoint_step:g} and back, and switch both heaters off"
        ]
    lines = [
        f"try them in automatic, even if the loop is now in manual, with a set-point step of up to "
        f"{loop.limits.setpoint_step:g} and back"
    ]
    if loop.experiment.excite == "output":
        lines.append(
            "if the set-point is too coarse or too slow for that, try them by handing the output back up to "
            f"{loop.limits.step:g} from where it rests"
        )
    return [
        *lines,
        "keep them if the block and the plant do as predicted, and otherwise put the old gains back",
    ]
