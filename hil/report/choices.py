"""Charts that show the chosen gains among their neighbours: the B-parabolas and the portrait."""

from dataclasses import replace

import numpy as np

from hil.design.gate import Gate
from hil.design.goal import Goal
from hil.design.method import NotApplicableError
from hil.design.methods.harmonic import LEVELS, controller_phase, parabolas
from hil.design.portraits.chart import portrait_around
from hil.model.family import Circle, Family, mean_crossover
from hil.report.chart import TALL_PANEL, Chart, Contours, Look, Mark, Panel
from hil.report.style import BLACK, BLUE, GREEN, ORANGE, PURPLE, RED
from hil.report.subject import Subject
from hil.results.words import time_unit
from hil.store.run import StoredDesign

# Degrees that the controller adds, at the levels that are shown: where each kind works well.
_PHASES = {"pid": (20, 40, 60), "pi": (-45, -25, -10), "pd": (15, 35, 55)}
_STYLES: tuple[tuple[str, Look], ...] = ((BLUE, "solid"), (GREEN, "dashed"), (PURPLE, "dashdot"))
_MOST_MEMBERS = 4
_PORTRAIT_CELLS = 56  # along each axis
# Darker for a narrower class, so that they can be told apart in grey as well.
_CLASSES = {
    "unstable": "#ffffff",
    "overshoots": "#ececec",
    "no overshoot": "#c6dbef",
    "monotonic": "#8fc0e0",
    "monotonic, one pulse": "#559fd0",
}


def _extremes(family: Family) -> Family:
    """The members that decide a worst case: the quickest, the slowest, the strongest and the weakest."""
    if len(family) <= _MOST_MEMBERS:
        return family
    crossovers = np.array([member.plant.phase_crossover for member in family])
    sizes = np.array([abs(member.plant.at(float(crossovers.mean()))) for member in family])
    places = {crossovers.argmin(), crossovers.argmax(), sizes.argmin(), sizes.argmax()}
    return [family[int(k)] for k in sorted(places)]


def _levels(family: Family, goal: Goal) -> list[float]:
    crossover, sign = mean_crossover(family), family[0].plant.sign
    frequencies = [level * crossover for level in LEVELS]
    centres = [Circle.around(w, [each.plant.at(w) for each in family]).centre for w in frequencies]
    phases = np.degrees([controller_phase(sign * centre) for centre in centres])
    return sorted({LEVELS[int(np.abs(phases - wanted).argmin())] for wanted in _PHASES[goal.controller]})


def b_parabolas(subject: Subject, design: StoredDesign) -> Chart | None:
    if design.method != "harmonic":
        return None
    goal, pid = Goal.model_validate(design.goal), design.new.gains
    chosen, margin = design.details["level"], design.details["gain_margin_db"]
    others = sorted(_levels(subject.family, goal), key=lambda level: abs(level - chosen))[1:]
    levels = sorted([chosen, *others])
    family = [replace(member, perturbations=()) for member in _extremes(subject.family)]
    try:
        curves = parabolas(Gate(family, replace(subject.structure, b=pid.b, c=pid.c), goal), levels)
    except NotApplicableError:
        return None
    curves = {level: curve for level, curve in curves.items() if curve}
    if not curves:
        return None
    unit, seconds = time_unit(design.new.predicted["settling_time"])
    margins = [each for curve in curves.values() for each in curve] + ([margin] if margin else [])
    panels = []
    for key, label, size in (
        ("overshoot", "overshoot, %", 1.0),
        ("settling_time", f"settling, {unit}", seconds),
    ):
        marks = []
        for (level, curve), style in zip(curves.items(), _STYLES, strict=False):
            values = np.array([verdict.predicted[key] for verdict in curve.values()]) / size
            marks.append(Mark(np.array(list(curve)), values, *style, f"level {level:g}"))
        if (limit := design.goal.get(key)) is not None:
            ends = np.array([min(margins), max(margins)])
            marks.append(Mark(ends, np.full(2, limit / size), RED, "dotted", "goal"))
        if margin:
            point = np.array([margin]), np.array([design.new.predicted[key] / size])
            marks.append(Mark(*point, BLACK, "star", "chosen gains"))
        panels.append(Panel(label, marks, height=1.4))
    caption = (
        "What the harmonic rule gives on the worst model, at each level: the frequency of the design over "
        "the ultimate one. The star includes the allowance for uncertainty."
    )
    return Chart("B-parabolas", "gain margin, dB", panels, caption)


def portrait(design: StoredDesign) -> Chart | None:
    details = design.details
    if "trapezoid" not in details:
        return None
    found = portrait_around(details, _PORTRAIT_CELLS)
    classes = np.where(np.isfinite(found.iae), found.classes(details["eps"]) + 1.0, 0.0)
    across, up = np.array([*details["trapezoid"], details["trapezoid"][0]]).T
    marks = [Mark(across, up, RED, name="this plant's trapezoid", width=2.0), Mark(across, up, ORANGE, "dot")]
    contours = Contours(found.omega_c, found.omega_f, classes, _CLASSES, found.iae)
    return Chart(
        "Performance portrait",
        "Ωc = kc · plant gain · dead time (no unit)",
        [Panel("Ωf = dead time / ti (no unit)", marks, contours, height=TALL_PANEL)],
        "The shape of the set-point response of an integrator with dead time. The trapezoid holds every "
        "gain and dead time of this plant under the new gains. Thin lines give the IAE, in dead times.",
    )
