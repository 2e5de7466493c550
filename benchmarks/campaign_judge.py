"""Holds a run to the table of exit codes, by the emulator's own state. Each function yields complaints."""

from itertools import pairwise

import pytest

from benchmarks.campaign_flaws import FLAWS, ORDINARY
from drivers.device import GAIN_SIGNALS, MANUAL
from hil.errors import EXIT_CODES

_BLINDING = ("sensor frozen", "sensor NaN", "sensor fault", "actuator dead")
_UPSETTING = ("load", "gain change", "reversed")  # these move the plant, whatever the tuner does
_UNWATCHED = ("kill", "long gap", "link gone", "reboot", "stall")
_TOO_LATE = 3  # samples before the end, after which a fault can no longer be told from a glitch


def diagnosis_complaints(stage, fault, run):
    """Whether the exit code is the one that this fault calls for. `fault` is None for a healthy run."""
    code = EXIT_CODES[run.status]
    if code not in (allowed := _allowed_exits(stage, fault, run)):
        yield f"exit {code}, and not {' or '.join(map(str, sorted(allowed)))}"


def complaints(stage, fault, run):
    """Whether the plant is as the run's own exit code says, and was kept within its limits."""
    code = EXIT_CODES[run.status]
    yield from _state_complaints(stage, fault, run, code)
    yield from output_complaints(stage)
    low, high = stage.emulator.pv_extremes
    in_our_hands = fault not in (*_BLINDING, *_UPSETTING, *_UNWATCHED)
    if in_our_hands and min(map(stage.loop.limits.pv_room, (low, high))) < 0:
        yield f"the true measurement went from {low:.4g} to {high:.4g}"


def _allowed_exits(stage, fault, run):
    if fault is None:
        return {0}
    if fault in FLAWS:
        return _allowed_for_flaw(stage, fault, run)
    began, sample = stage.cued_at, stage.loop.sample_time
    if fault in ("gain spoilt", "gains torn"):
        return {6} if stage.writes(*GAIN_SIGNALS)[0][0] >= began else {0}
    allowed = {
        **dict.fromkeys(("short gap", "lost replies", "late replies", "spikes"), (0,)),
        **dict.fromkeys(("stop", "exception", "disk full", "long gap", "stall", "operator", "reboot"), (4,)),
        **dict.fromkeys((*_BLINDING, "link gone"), (7,)),
        **dict.fromkeys(_UPSETTING, (0, 4, 5, 6)),
        "move spoilt": (0, 4, 6, 7),  # 6 if it is the change to manual for the gains
    }[fault]
    others = set()
    if not stage.emulator.writes:
        others |= {2, 3}
    if began >= stage.healthy_length - _TOO_LATE * sample:
        others.add(0)
    if fault == "link gone" and _is_as_found(stage) and not stage.journal.read():
        others.add(4)  # between the experiment and the trial there is nothing to restore
    if fault == "reboot" and "uptime" not in stage.loop.device.signals:
        others.add(0)  # with no uptime, a short restart that changes no setting is a short gap
    if fault == "spikes" and stage.output_left_limits:
        others |= {4, 6}  # the device's own PID passed a spike on, and an output beyond limits.out aborts
    if fault == "actuator dead":
        if _has_run_off(stage):
            others |= {4, 6}  # heading for a limit is a row of its own
        if stage.output_travel < stage.loop.limits.step / 4:
            others.add(0)  # the output has hardly moved since, so nothing could show it
    return {*allowed, *others}


def _allowed_for_flaw(stage, flaw, run):
    in_automatic_only = stage.loop.experiment.excite == "setpoint"
    if flaw in ORDINARY:
        # In automatic only the set-point can try the gains, and a whole count of it may be too much.
        return {0, 4} if flaw == "whole set-points" and in_automatic_only else {0}
    if flaw == "integral reset":
        return {0} if in_automatic_only else {6} if stage.found["mode"] == MANUAL else {7}
    # Gains may stay on a device with another law only if the user is told that the law is unconfirmed.
    return {2, 4, 6} | ({0} if run.law and run.law.message in run.warnings else set())


def _has_run_off(stage):
    limits, home = stage.loop.limits, stage.found["sp"]
    return min(map(limits.pv_room, stage.emulator.pv_extremes)) < limits.pv_room(home) / 2


def _is_as_found(stage):
    return stage.state == pytest.approx(stage.found)


def _state_complaints(stage, fault, run, code):
    state, wanted = stage.state, dict(stage.found)
    if code in (2, 3) and stage.emulator.writes:
        yield f"exit {code}, but the device was written to"
    if fault == "link gone" and code == 7:
        return  # judged after the recovery
    if stage.emulator.registers().get("heartbeat"):
        yield "the watchdog is still armed"
    if stage.journal.read():
        yield "the journal is still there"
    if (change := stage.history.last_change()) is not None:
        wanted |= change.after
    if (change is not None) != (code == 0) and code != 7:
        yield f"exit {code}, but the history {'holds a' if change else 'holds no'} change"
    if code == 0 and stage.gains != pytest.approx(stage.gains | run.design.registers):
        yield f"the gains are {stage.gains}, and not those of the design"
    for moment, signal, value in stage.emulator.operator_changes:
        taken = {"mode", "out"} if signal in ("mode", "out") else {signal}
        if any(time > moment for time, _, _ in stage.writes(*taken)):
            yield f"the operator's {signal} was written over"
        wanted |= {"mode": MANUAL} if signal == "out" else {}
        wanted[signal] = value
        if signal == "mode":
            wanted["out"] = state.get("out")
    if code == 7 and fault == "move spoilt":
        if _is_as_found(stage):
            yield "exit 7, but the loop is as it was found"
        return
    if code == 7:
        safe = None if fault == "integral reset" else stage.loop.limits.safe_out
        # In automatic the output wanders about its rest with the noise.
        rest = pytest.approx(stage.resting_output, abs=stage.loop.limits.step / 5)
        wanted |= {"mode": MANUAL, "out": rest if safe is None else safe}
    if wanted["mode"] != MANUAL:
        wanted.pop("out", None)
    elif fault == "tracking":
        wanted["sp"] = state["sp"]
    if state.keys() != wanted.keys() or any(_differs(state[s], wanted[s]) for s in wanted):
        yield f"exit {code}, with {state} in place of {wanted}"


def _differs(value, wanted):
    """An operator's value is rounded by its register."""
    return value != (pytest.approx(wanted, rel=2e-3) if isinstance(wanted, float | int) else wanted)


def recovery_complaints(stage):
    change = stage.history.last_change()
    wanted = stage.found | (change.after if change else {})
    if stage.state != pytest.approx(wanted):
        yield f"recovered to {stage.state} in place of {wanted}"
    if stage.journal.read() or stage.emulator.registers().get("heartbeat"):
        yield "the recovery left the journal or the watchdog behind"


def output_complaints(stage):
    """About every output that the tuner sent, whether or not the device took it."""
    limits, sample, sent = stage.loop.limits, stage.loop.sample_time, stage.writes("out")
    for time, _, out in sent:
        if not limits.out[0] <= out <= limits.out[1]:
            yield f"the output {out:g} was written at {time:g} s, outside its limits"
    experiment = [out for time, _, out in sent if time < stage.trial_began]
    if not stage.loop.experiment.setpoints and experiment:
        swing = max(experiment) - min(experiment)
        if swing > 2 * limits.step + 0.02:
            yield f"the output swung by {swing:g}, which is more than a step each way"
    handed_on = [time for time, _, _ in stage.writes("mode")]
    for (before, _, old), (time, _, new) in pairwise(sent if limits.out_rate else []):
        ours_throughout = not any(before <= moment <= time for moment in handed_on)
        if ours_throughout and abs(new - old) > limits.out_rate * max(time - before, sample) + 0.02:
            yield f"the output went from {old:g} to {new:g} at {time:g} s, faster than out_rate"
