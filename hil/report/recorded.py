"""Charts of what was measured: the experiment at each point, the trial, and the whole run."""

import numpy as np

from hil.model.arrays import Floats
from hil.report.chart import LOW_PANEL, TALL_PANEL, Chart, Mark, Panel, outline, time_axis
from hil.report.style import BLACK, BLUE, GREY, ORANGE, SKY
from hil.report.subject import Subject
from hil.results.words import rounded
from hil.store.run import StoredTrial

_MOST_POINTS = 900  # of one line
_POINTS_OF_ALL_TESTS = 12_000  # of one kind of line


def _thin(times: Floats, values: Floats) -> tuple[Floats, Floats]:
    return outline(times, values, _MOST_POINTS)


def experiment(subject: Subject, place: int) -> Chart:
    point = subject.points[place]
    record, fitted = point.record(), np.array(point.fitted)
    start, end = record.times[0], record.times[-1]
    label, seconds = time_axis(end - start)
    most = min(_MOST_POINTS, _POINTS_OF_ALL_TESTS // len(subject.points))

    def line(times: Floats, values: Floats, colour: str, name: str, width: float) -> Mark:
        return Mark(*outline((times - start) / seconds, values, most), colour, name=name, width=width)

    moments = np.concatenate([[start], np.repeat(record.out_times.clip(start, end), 2), [end]])
    held, residual = np.repeat(np.append(record.resting_out, record.out), 2), record.pv - fitted
    pv = [
        line(record.times, record.pv, GREY, "measured", 0.7),
        line(record.times, fitted, ORANGE, "model", 1.5),
    ]
    left = [line(record.times, residual, GREY, "", 0.7)]
    panels = [
        Panel(subject.pv_label, pv, height=1.5),
        Panel(f"residual (measured less model), {subject.pv_unit}", left, height=0.6),
        Panel(subject.out_label, [line(moments, held, BLUE, "output", 1.0)], height=0.6),
    ]
    spread = rounded(float(np.nanstd(residual)), 2)
    caption = [
        f"The residual has a standard deviation of {spread} {subject.pv_unit}.",
        *(each.message for each in point.findings if not each.is_warning),
        f"Model: {subject.family[place].plant.expression(4)}",
    ]
    title = f"{subject.point_label(place)}, where the model fits to {point.model.fit_percent:.1f} %"
    return Chart(title, label, panels, " ".join(caption))


def trial(subject: Subject, log: StoredTrial) -> Chart:
    label, seconds = time_axis(log.times[-1] - log.times[0])
    times = (np.array(log.times) - log.times[0]) / seconds
    lowest, highest, measured = np.array(log.lowest), np.array(log.highest), np.array(log.measured)
    (forth, low), (back, high) = _thin(times, lowest), _thin(times, highest)
    marks = [
        Mark(np.append(forth, back[::-1]), np.append(low, high[::-1]), SKY, "area", "allowed band"),
        Mark(*_thin(times, np.array(log.setpoint)), BLACK, "dotted", "set-point", 1.0),
        Mark(*_thin(times, measured), GREY, name="measured", width=0.8),
        Mark(*_thin(times, (lowest + highest) / 2), BLUE, "dashed", "predicted", 1.6),
    ]
    outside = int(np.count_nonzero((measured < lowest) | (measured > highest)))
    outcome = f"{outside} of {times.size} readings lay outside" if outside else "Every reading lay inside"
    return Chart(
        "The trial against its prediction",
        label,
        [Panel(subject.pv_label, marks, height=TALL_PANEL)],
        f"{outcome} the band, which is where the model puts the measurement for the outputs that the PID "
        "gave. New gains are taken out if the loop oscillates, or leaves the band by much, for long or more "
        "than once.",
    )


def whole_run(subject: Subject) -> Chart | None:
    if len(subject.samples) < 2:
        return None
    times, pv, sp, out, _ = subject.samples.T
    label, seconds = time_axis(times[-1] - times[0])
    times = (times - times[0]) / seconds
    above = [
        Mark(*_thin(times, sp), BLACK, "dotted", "set-point", 1.0),
        Mark(*_thin(times, pv), GREY, name="measured", width=0.8),
    ]
    below = [Mark(*_thin(times, out), BLUE, name="output", width=0.8)]
    limits = subject.loop.limits
    return Chart(
        "The whole run, as read from the device",
        label,
        [Panel(subject.pv_label, above), Panel(subject.out_label, below, height=LOW_PANEL)],
        f"The limits were {limits.pv[0]:g} to {limits.pv[1]:g} {subject.pv_unit} for the measurement, and "
        f"{limits.out[0]:g} to {limits.out[1]:g} {subject.out_unit} for the output.",
    )
