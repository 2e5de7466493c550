"""Charts of what the models predict: the Nyquist plot and the step responses."""

import numpy as np

from hil.model.arrays import Complexes
from hil.model.family import Circle, mean_crossover
from hil.model.loop import Responses
from hil.model.pid import Pid
from hil.report.chart import Chart, Look, Mark, Panel, outline, ring
from hil.report.style import BLACK, BLUE, GREEN, GREY, ORANGE, PURPLE, RED
from hil.report.subject import Subject
from hil.store.run import StoredDesign

_POINTS_A_PANEL = 1500  # for each set of gains
_OLD: tuple[str, Look, str] = (ORANGE, "dashed", "old gains")
_NEW: tuple[str, Look, str] = (BLUE, "solid", "new gains")
_SETTLED = 0.02  # of the largest deviation


def _stable_gains(subject: Subject, design: StoredDesign) -> dict[tuple[str, Look, str], Pid]:
    tunings = {_OLD: design.old, _NEW: design.new}
    return {s: t.gains for s, t in tunings.items() if t and np.isfinite(t.predicted["max_sensitivity"])}


def nyquist(subject: Subject) -> Chart:
    """Of the loop with the new gains; where there are none, of the plant alone."""
    design, family = subject.run.design, subject.family
    pid = design.new.gains if design and design.new.gains.usable else None

    def through(omega: np.ndarray, gains: Pid | None = pid) -> Complexes:
        if gains is None:
            return np.ones(omega.size, complex)
        structure = subject.structure
        hold: Complexes = np.exp(-1j * omega * structure.hold_delay)
        return structure.feedback(gains, 1j * omega) * hold

    crossover, sine = mean_crossover(family), subject.run.measured_circle()
    omega, marks = crossover * np.geomspace(2e-3, 12, 300), []
    curves = {_NEW if pid else (BLUE, "solid", "models"): pid}
    if pid and design and design.old and design.old.gains.usable:
        curves = {_OLD: design.old.gains, **curves}
    for style, gains in curves.items():
        marks += [Mark.at(m.plant(1j * omega) * through(omega, gains), *style, width=0.9) for m in family]
    for frequency in (0.6 * sine.frequency, sine.frequency, crossover):
        circle, turn = Circle.of(family, frequency), through(np.array([frequency]))[0]
        turned = ring(circle.centre * turn, circle.radius * abs(turn))
        marks.append(Mark.at(turned, GREEN, "area", "dispersion"))
    tests: list[tuple[str, str, Look]] = [("relay", PURPLE, "square"), ("sine", BLACK, "dot")]
    for test, colour, look in tests:
        found = [getattr(point, test) for point in subject.points]
        frequencies, re, im = (np.array([each[key] for each in found]) for key in ("frequency", "re", "im"))
        marks.append(Mark.at((re + 1j * im) * through(frequencies), colour, look, f"{test} test"))
    caption = "One curve for each operating point. A dispersion circle holds them all at one frequency."
    if design is None or pid is None:
        unit = f"{subject.pv_unit} / {subject.out_unit}"
        panel, view = Panel(f"imaginary part, {unit}", marks), (0j, 2.2 * (abs(sine.centre) + sine.radius))
        return Chart("Nyquist plot of the plant", f"real part, {unit}", [panel], caption, view)
    if limit := design.goal.get("max_sensitivity"):
        marks.insert(0, Mark.at(ring(-1, 1 / limit), RED, "area", "forbidden circle"))
        caption += f" The goal keeps the curves out of the circle of radius 1/{limit:g} round -1."
    marks.append(Mark.at(np.array([-1 + 0j]), RED, "cross"))
    caption += " The measured points are multiplied by the new controller."
    panel = Panel("loop gain, imaginary part (no unit)", marks)
    return Chart(
        "Nyquist plot of the loop", "loop gain, real part (no unit)", [panel], caption, (-0.6 - 0.4j, 1.1)
    )


def responses(subject: Subject, design: StoredDesign, *, load: bool) -> Chart | None:
    loops, stable = subject.loops, _stable_gains(subject, design)
    if not stable:
        return None
    step, found = loops.load if load else loops.setpoint, {}
    for style, pid in stable.items():
        window = loops.window(pid)
        found[style] = step(pid, window), step(pid, window, to_output=True)
    ends = [_settled(pv) for pv, _ in found.values()]
    until = min(1.1 * max(ends), 6 * ends[-1])  # very slow old gains must not squeeze the new ones
    most = min(_POINTS_A_PANEL // len(subject.family), 400)
    above = [Mark(np.array([0, until]), np.full(2, 0.0 if load else 1.0), GREY, "dotted", width=0.8)]
    below: list[Mark] = []
    for style, pair in found.items():
        for marks, each in zip((above, below), pair, strict=True):
            times = np.linspace(0, until, 1200)
            for row, final in zip(each.values, each.final, strict=True):
                values = np.interp(times, each.times, row, right=final)
                x, y = outline(times, values, most)
                marks.append(Mark(x, y, *style, width=1.1))
    caption = "Changes from rest, with one curve for the model of each operating point."
    for style, tuning in ((_OLD, design.old), (_NEW, design.new)):
        if tuning and style not in stable:
            caption += f" The {style[2]} give no stable control, and are left out."
    if design.compensator:
        caption += " The new gains are the PID that approximates the compensator."
    return Chart(
        "A unit step of a load at the plant's input" if load else "A unit step of the set-point",
        "time, s",
        [Panel(f"PV, {subject.pv_unit}", above), Panel(subject.out_unit, below)],
        caption,
    )


def _settled(step: Responses) -> float:
    gap = np.abs(step.values - step.final[:, None]).max(axis=0)
    return float(step.times[np.flatnonzero(gap > _SETTLED * gap.max()).max(initial=1)])
