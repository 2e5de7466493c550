"""What a command will do to the plant, in words."""

from collections.abc import Sequence

from drivers.device import Signal, Values
from hil.config.loop_file import Loop
from hil.guard import write_budget
from hil.results.words import clock_time

_WRITES_A_POINT = 100  # usually
_SHORTEST_BEAT = 1.0  # seconds


def statement(loop: Loop, intentions: list[str], *, emulated: bool) -> str:
    device, intentions = loop.device, [*intentions]
    for step in device.enable_steps:
        when = f"before it writes {', '.join(step.before)}" if step.before else "first"
        intentions.append(f"{when}, {step.does} ({step.written_at}), and undo that at the end")
    intentions += [f"once the loop is back, {step.does} ({step.written_at})" for step in device.closing_steps]
    lines = [f"On {loop.name}, at {'an emulated plant' if emulated else device.url}, hil will:"]
    lines += [*(f"  - {line}" for line in intentions), *_cautions(loop)]
    if device.off_switch and not device.has_watchdog:
        lines.append(
            f"The device has no watchdog. If hil is killed or the link is lost, the "
            f"{device.off_switch.actuator} stays on until\nyou unplug its power or run `hil recover`."
        )
    elif not (emulated or device.has_watchdog):
        lines.append(
            "There is no heartbeat register. If this computer dies meanwhile, the loop stays as it is at\n"
            "that moment, perhaps in manual, until someone restores it or runs `hil recover`."
        )
    return "\n".join(lines)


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
    elif loop.goal.controller == "pid" and (unstated := loop.device.pid.unstated_derivative_keys):
        lines.append(f"Designs are PI until [device.pid] states {', '.join(unstated)}.")
    return lines


def of_experiment(loop: Loop) -> list[str]:
    limits, plan = loop.limits, loop.experiment
    moved: Signal = "out" if plan.excite == "output" else "sp"
    lines = [
        f"switch to manual, and move the output by up to {limits.step:g} from where it rests"
        if moved == "out"
        else f"stay in automatic, and move the set-point by up to {limits.setpoint_step:g}"
    ]
    lines += of_points(plan.setpoints, plan.outputs)
    if plan.conditions:
        lines.append(f"do so in each of these conditions, as you confirm them: {', '.join(plan.conditions)}")
    lines.append(of_limits(limits.pv, limits.out, limits.duration))
    if loop.device.describe(moved).wears_out:
        lines.append(
            f"write {moved} about {_WRITES_A_POINT * plan.point_count} times and at most "
            f"{write_budget(loop)}; it is not marked volatile, so the device may store each write in EEPROM"
        )
    if loop.device.describe("heartbeat").wears_out:
        beats = limits.duration / max(loop.sample_time, _SHORTEST_BEAT)
        lines.append(f"write the heartbeat up to {beats:.0f} times; it is not marked volatile")
    return lines + _of_ending(loop)


def of_points(setpoints: Sequence[float], outputs: Sequence[float]) -> list[str]:
    return [
        f"do so with the {kind} taken to each of {', '.join(f'{p:g}' for p in points)}"
        for kind, points in (("measurement", setpoints), ("output", outputs))
        if points
    ]


def of_limits(pv: tuple[float, float], out: tuple[float, float], duration: float) -> str:
    return (
        f"keep the output from {out[0]:g} to {out[1]:g}, and stop if the measurement heads "
        f"out of {pv[0]:g} to {pv[1]:g} or {clock_time(duration)} has passed"
    )


def of_control(loop: Loop, controller: str, setpoint: float | None, duration: float) -> list[str]:
    limits = loop.limits
    place = "at its set-point, or where it is if the loop is in manual"
    lines = [
        f"switch to manual, and run the {controller} from this computer for up to {clock_time(duration)}",
        f"hold the measurement {place if setpoint is None else f'at {setpoint:g}'}",
        f"keep the output from {limits.out[0]:g} to {limits.out[1]:g} and within {limits.step:g} of its "
        f"recent mean, and stop if the measurement heads out of {limits.pv[0]:g} to {limits.pv[1]:g}",
    ]
    periods: Values = {"out": loop.sample_time, "heartbeat": max(loop.sample_time, _SHORTEST_BEAT)}
    for signal, period in periods.items():
        if loop.device.describe(signal).wears_out:
            lines.append(f"write {signal} up to {duration / period:.0f} times; it is not marked volatile")
    return lines + _of_ending(loop)


def of_probe(loop: Loop) -> list[str]:
    moved = (
        f"of the output by up to {loop.limits.step:g}, in manual"
        if loop.experiment.excite == "output"
        else "of the set-point, no further than before"
    )
    return [f"if the plant seems not to answer, probe it with one move each way {moved}"]


def _of_ending(loop: Loop) -> list[str]:
    if switch := loop.device.off_switch:
        return [*of_probe(loop), f"switch {switch.everything} off, first and again at the end"]
    limits = loop.limits
    parked = "where it rested" if limits.safe_out is None else f"at {limits.safe_out:g}"
    lines = [
        "put mode, set-point and output back as they were",
        *of_probe(loop),
        f"if the sensor or the actuator fails, leave the loop in manual instead, with the output {parked}",
    ]
    if loop.experiment.excite == "output":
        lines.append("leave it in manual too if the output jumps at each return to automatic")
    return lines


def of_writing(loop: Loop, registers: Values | None = None) -> list[str]:
    if not loop.device.has_pid:
        return ["keep the gains with the run, since the device has no PID to write them to"]
    gains = ", ".join(f"{s} = {v:.6g}" for s, v in registers.items()) if registers else "the new gains"
    briefly = ", during a moment in manual" if loop.experiment.excite == "output" else ""
    return [f"write {gains}, each once{briefly}"]


def of_trial(loop: Loop, *, after_experiment: bool = False, recorded_at: float | None = None) -> list[str]:
    """`recorded_at` is the measurement in the trend file that the model comes from."""
    if not loop.device.has_pid:
        switch = loop.device.off_switch
        ending = f"switch {switch.everything} off" if switch else "put the output back"
        return [
            "try them from this computer: go to where the plant was tested, step the set-point by up to "
            f"{loop.limits.setpoint_step:g} and back, and {ending}"
        ]
    lines = [
        f"try them in automatic, even if the loop is now in manual, with a set-point step of up to "
        f"{loop.limits.setpoint_step:g} and back"
    ]
    if recorded_at is not None:
        lines.append(
            f"if the loop is in manual, first take it to {recorded_at:.4g}, where the trend file has it"
        )
    elif loop.experiment.setpoints or loop.experiment.outputs:
        lines.append(
            "do that at the last operating point, before the loop is taken back to where it was found; and "
            "again there, if it runs in automatic outside the range of the points"
            if after_experiment
            else "if the loop is in manual and away from its operating points, first take it to the nearest"
        )
    if loop.experiment.excite == "output":
        lines.append(
            "if the set-point is too coarse or too slow for that, try them by handing the output back up to "
            f"{loop.limits.step:g} from where it rests"
        )
    return [
        *lines,
        "keep them if the block and the plant do as predicted, and otherwise put the old gains back",
    ]
