"""Charts of the step responses that the models predict."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from hil.model.arrays import Floats
from hil.model.loop import SETTLING_BAND, Loops, Responses
from hil.model.measures import settling_time
from hil.model.pid import Pid
from hil.report.chart import LOW_PANEL, Chart, Look, Mark, Panel, Tag, outline, time_axis
from hil.report.style import BLACK, BLUE, GREEN, GREY, ORANGE, PURPLE, RED, point_colour
from hil.report.subject import Subject
from hil.results.comparison import BEST_PI, OLD, is_stable, named_tunings, new_name
from hil.store.run import StoredDesign

_CHOSEN: tuple[str, Look] = (BLUE, "solid")
_LOOKS: dict[str, tuple[str, Look]] = {
    OLD: (ORANGE, "dashed"),
    "gentle": (GREEN, "dashdot"),
    "balanced": (RED, "dashdot"),
    "fast": (PURPLE, "dashdot"),
    BEST_PI: (BLACK, "dotted"),
}
_MOST_POINTS = 600  # of one curve
_VISIBLE_OVERSHOOT = 0.001  # of the step
_LONGEST_VIEW = 8.0  # times what the new gains need, so that very slow old gains do not squeeze them


@dataclass(frozen=True)
class Step:
    """What one set of gains does at every operating point."""

    pv: Responses
    out: Responses
    worst: int  # the point of the largest load error; or overshoot; or, with none, settling time
    end: float  # of all that is worth showing

    @staticmethod
    def of(loops: Loops, pid: Pid, load: bool) -> "Step":
        respond, window = loops.load if load else loops.setpoint, loops.window(pid)
        pv, out = respond(pid, window), respond(pid, window, to_output=True)
        error = pv.values - pv.final[:, None]
        error /= np.abs(pv.values).max() if load else np.maximum(np.abs(pv.final), 1e-9)[:, None]
        settled = np.minimum([settling_time(pv.times, np.abs(row)) for row in error], pv.times[-1])
        end = 1.3 * max(float(settled.max()), window.step)
        if load:
            return Step(pv, out, int(np.abs(pv.values).sum(axis=1).argmax()), end)
        if error.max() < _VISIBLE_OVERSHOOT:
            return Step(pv, out, int(settled.argmax()), end)
        worst = int(error.max(axis=1).argmax())
        return Step(pv, out, worst, max(end, 1.15 * float(pv.times[error[worst].argmax()])))


@dataclass(frozen=True)
class _View:
    """The responses of those gains that hold the loop stable, on one time axis."""

    steps: dict[str, Step]
    until: float
    label: str
    seconds: float
    remarks: str

    @staticmethod
    def of(subject: Subject, design: StoredDesign, names: Iterable[str], load: bool) -> "_View | None":
        tunings, new = named_tunings(design), new_name(design)
        stable = {name: is_stable(subject.nominal(tunings[name])) for name in names if name in tunings}
        steps = {name: Step.of(subject.loops, tunings[name].gains, load) for name in stable if stable[name]}
        if not steps:
            return None
        ends = {name: step.end for name, step in steps.items()}
        until = min(max(ends.values()), _LONGEST_VIEW * ends.get(new, np.inf))
        remarks = [
            f"The {name} gains give no stable control, and are left out." for name in stable.keys() - steps
        ]
        remarks += [f"The {name} curve goes on past the right edge." for name in ends if ends[name] > until]
        remarks += ["The new gains are the PID that approximates the compensator."] * bool(design.compensator)
        return _View(steps, until, *time_axis(until), " ".join(sorted(remarks)))

    def curve(self, responses: Responses, place: int) -> tuple[Floats, Floats]:
        times, values = responses.until(self.until, place)
        return outline(times / self.seconds, values, _MOST_POINTS)

    def target(self, load: bool) -> Mark:
        end = self.until / self.seconds
        if load:
            return Mark(np.array([0, end]), np.zeros(2), GREY, width=0.6)
        edges = 1 + SETTLING_BAND * np.array([-1, -1, 1, 1])
        return Mark(np.array([0, end, end, 0]), edges, GREY, "area", f"settled, ±{100 * SETTLING_BAND:g} %")


def step_title(pv_unit: str, out_unit: str, load: bool) -> str:
    if load:
        return f"A load upset worth 1 {out_unit or 'unit'} of output"
    return f"A set-point step of 1 {pv_unit or 'unit'}"


def _title(subject: Subject, load: bool) -> str:
    return step_title(subject.loop.pv_unit, subject.loop.out_unit, load)


def side_by_side(subject: Subject, design: StoredDesign, *, load: bool) -> Chart | None:
    """One curve for each set of gains."""
    if (view := _View.of(subject, design, named_tunings(design), load)) is None:
        return None
    above, below, has_points = [view.target(load)], [], len(subject.points) > 1
    tunings, alike, dots = named_tunings(design), dict[Pid, list[str]](), []
    for name in view.steps:
        alike.setdefault(tunings[name].gains, []).append(name)
    for names in alike.values():
        step, is_new = view.steps[names[0]], new_name(design) in names
        colour, look = _CHOSEN if is_new else _LOOKS[names[0]]
        legend = " and ".join(names) + f", at {subject.points[step.worst].name}" * has_points
        above.append(Mark(*view.curve(step.pv, step.worst), colour, look, legend, 2.0 if is_new else 1.3))
        below.append(Mark(*view.curve(step.out, step.worst), colour, look, width=1.6 if is_new else 1.1))
        settling = subject.nominal(tunings[names[0]])["settling_time"]
        if not load and settling <= view.until:
            dots.append(Mark(np.array([settling / view.seconds]), np.ones(1), colour, "dot"))
    if load:
        caption = "The smaller the area under a curve, the smaller the load error."
        caption += " Each is drawn at the operating point where that is largest." * has_points
    else:
        caption = "Overshoot is the height above 1. From its dot on, a curve stays in the grey band."
        caption += " Each is drawn where it overshoots most; its dot is for the slowest point." * has_points
    panels = [
        Panel(f"change in {subject.pv_label}", above + dots),
        Panel(f"change in {subject.out_label}", below, height=LOW_PANEL),
    ]
    return Chart(_title(subject, load), view.label, panels, f"{caption} {view.remarks}")


def at_each_point(subject: Subject, design: StoredDesign, *, load: bool) -> Chart | None:
    """One panel for the new gains and one for the old, with a curve for each operating point."""
    count = len(subject.points)
    if count < 2 or (view := _View.of(subject, design, (new_name(design), OLD), load)) is None:
        return None
    panels = []
    for name, step in view.steps.items():
        curves = [view.curve(step.pv, place) for place in range(count)]
        marks = [Mark(*each, point_colour(k), name=subject.point_label(k)) for k, each in enumerate(curves)]
        label = f"{name} gains: change in {subject.pv_label}"
        panels.append(Panel(label, [view.target(load), *marks], tags=_numbers(curves), height=1.45))
    caption = f"The closer together the curves, the more alike the loop is across its range. {view.remarks}"
    return Chart(_title(subject, load), view.label, panels, caption, same_scale=True)


def _numbers(curves: list[tuple[Floats, Floats]]) -> list[Tag]:
    """Each curve's number, where it lies furthest from the others and clear of the numbers before it."""
    times = np.linspace(0.04, 0.96, 47) * curves[0][0][-1]
    heights = np.array([np.interp(times, *curve) for curve in curves])
    # In units of a number's own size, which is about a twentieth of the width and a ninth of the height.
    places = times / times[-1] * 20 + 1j * heights / (np.ptp(np.append(heights, 0)) or 1.0) * 7
    tags, taken = [], [np.inf + 0j]
    for k, row in enumerate(places):
        apart = np.abs(np.delete(places, k, axis=0) - row).min(axis=0)
        room = np.abs(row[:, None] - np.array(taken)).min(axis=1)
        best = int(np.argmax(100 * np.minimum(room, 1.0) + apart))
        taken.append(row[best])
        tags.append(Tag(times[best], heights[k, best], str(k + 1), point_colour(k)))
    return tags
