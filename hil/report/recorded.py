"""Charts of what was measured: the experiment at each point, the trial, and the whole run."""

import numpy as np

from hil.model.arrays import Floats
from hil.report.chart import Chart, Mark, Panel, outline
from hil.report.style import BLACK, BLUE, GREY, ORANGE, SKY
from hil.report.subject import Subject
from hil.store.run import StoredPoint, StoredTrial

_MOST_POINTS = 900  # of one line


def _thin(times: Floats, values: Floats) -> tuple[Floats, Floats]:
    return outline(times, values, _MOST_POINTS)


def experiment(subject: Subject, point: StoredPoint) -> Chart:
    record = point.record()
    start, end = record.times[0], record.times[-1]
    moments = np.concatenate([[start], np.repeat(record.out_times.clip(start, end), 2), [end]])
    held = np.repeat(np.append(record.resting_out, record.out), 2)
    pv = [
        Mark(*_thin(record.times - start, record.pv), GREY, name="measured", width=0.7),
        Mark(*_thin(record.times - start, np.array(point.fitted)), ORANGE, name="model", width=1.5),
    ]
    out = [Mark(*_thin(moments - start, held), BLUE, name="output", width=1.0)]
    return Chart(
        f"{point.name}: the model fits to {point.model.fit_percent:.1f} %",
        "time, s",
        [Panel(f"PV, {subject.pv_unit}", pv), Panel(subject.out_unit, out)],
        " ".join(
            [
                f"Model: {point.model.expression}.",
                *(each.message for each in point.findings if not each.is_warning),
            ]
        ),
    )


def trial(subject: Subject, log: StoredTrial) -> Chart:
    times = np.array(log.times) - log.times[0]
    lowest, highest = np.array(log.lowest), np.array(log.highest)
    (forth, low), (back, high) = _thin(times, lowest), _thin(times, highest)
    marks = [
        Mark(np.append(forth, back[::-1]), np.append(low, high[::-1]), SKY, "area", "allowed band"),
        Mark(*_thin(times, np.array(log.setpoint)), BLACK, "dotted", "set-point", 1.0),
        Mark(*_thin(times, np.array(log.measured)), GREY, name="measured", width=0.8),
        Mark(*_thin(times, (lowest + highest) / 2), BLUE, "dashed", "predicted", 1.6),
    ]
    return Chart(
        "The trial against its prediction",
        "time, s",
        [Panel(f"PV, {subject.pv_unit}", marks)],
        "The new gains follow a step of the set-point, and the step back. Where the set-point is coarse or "
        "slow, they meet a load instead. The band is where the model puts the measurement, for the outputs "
        "that the block gave. The gains are taken out if the loop oscillates, or if the measurement leaves "
        "the band by much, for long or more than once.",
    )


def whole_run(subject: Subject) -> Chart | None:
    if len(subject.samples) < 2:
        return None
    times, pv, sp, out, _ = subject.samples.T
    times = times - times[0]
    above = [
        Mark(*_thin(times, sp), BLACK, "dotted", "set-point", 1.0),
        Mark(*_thin(times, pv), GREY, name="measured", width=0.8),
    ]
    below = [Mark(*_thin(times, out), BLUE, name="output", width=0.8)]
    limits = subject.loop.limits
    return Chart(
        "The whole run, as read from the device",
        "time, s",
        [Panel(f"PV, {subject.pv_unit}", above), Panel(subject.out_unit, below)],
        f"Limits: {limits.pv[0]:g} to {limits.pv[1]:g} for the measurement, "
        f"{limits.out[0]:g} to {limits.out[1]:g} for the output.",
    )
