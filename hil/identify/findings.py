"""What a fit has found beside the plant, in words."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hil.identify.fit import Fit
from hil.model.actuator import Actuator
from hil.model.curve import LEVELS_OFF
from hil.model.process import Process, Sensor

_NOTICEABLE = 0.02  # of the output's swing, for friction and for a load
_FEWEST_TURNS = 1.5  # of a cycle in the record; fewer cannot be told from a load that wanders
_SLOW_TRAVEL = 0.05  # ultimate periods for the whole swing
_SLOWER_THAN_A_SCAN = 1.5
_GAINS_CANNOT_CURE = ("stiction", "backlash", "bent_gain", "slow_readings")


@dataclass(frozen=True)
class Finding:
    kind: str
    message: str

    @property
    def is_warning(self) -> bool:
        return self.kind in _GAINS_CANNOT_CURE


def findings_of(fit: Fit, scan_time: float = 0.0) -> list[Finding]:
    process, swing = fit.process, float(np.ptp(np.append(fit.record.out, fit.record.resting_out)))
    return [
        *_of_actuator(process.actuator, swing, process.plant.ultimate_period),
        *_of_gain(process),
        *_of_sensor(process.sensor, scan_time),
        *_of_readings(fit),
        *_of_disturbance(process, swing, fit.record.span, fit.record.spacing),
    ]


def _of_actuator(actuator: Actuator, swing: float, period: float) -> Iterator[Finding]:
    if actuator.dead_band > _NOTICEABLE * swing:
        kind = "stiction" if actuator.stiction > actuator.backlash / 2 else "backlash"
        yield Finding(
            kind,
            f"The record looks like a sticking valve or backlash ({kind} of about {actuator.dead_band:.2g} "
            "output units). The model allows for its lag, but no gains can cure it: service the valve or "
            "its linkage, then tune again.",
        )
    if actuator.slew_rate and swing / actuator.slew_rate > _SLOW_TRAVEL * period:
        yield Finding(
            "slew",
            f"The actuator moves by at most {actuator.slew_rate:.2g} output units a second. The model allows "
            "for that lag, so gains are softer than a quick actuator would permit.",
        )
    if actuator.cycle_time:
        yield Finding(
            "time_proportioning",
            f"The output is switched on and off in a cycle of about {actuator.cycle_time:.2g} s. The model "
            "allows for that lag. A shorter cycle would permit quicker gains.",
        )


def _of_gain(process: Process) -> Iterator[Finding]:
    valve, sensor, places = process.actuator.curve, process.sensor.curve, []
    if valve.inputs:
        side = "above" if valve.slopes[-1] > valve.slopes[0] else "below"
        places.append(f"{side} an output of about {valve.inputs[1]:.3g}")
    if sensor.inputs:
        steepest = int(np.argmax(sensor.slopes))
        places.append(f"near a measurement of {np.mean(sensor.outputs[steepest : steepest + 2]):.3g}")
    if not places:
        return
    size = f"about {process.bend:.2g}"
    advice = (
        "The model is of the steeper side, so gains for it are safe on both, and slow on the flatter one."
    )
    if sensor.bend > LEVELS_OFF:
        size = f"over {LEVELS_OFF:g}"
        advice = (
            "The measurement levels off, as at the end of a sensor's range, so the steep part may be steeper "
            "than the model and the gains too strong there. Tune again with a smaller limits.step."
        )
    yield Finding(
        "bent_gain",
        f"The plant's gain differs across the step: {' and '.join(places)} it is {size} times that "
        f"elsewhere. {advice}",
    )


def _of_sensor(sensor: Sensor, scan_time: float) -> Iterator[Finding]:
    if sensor.update_time > _SLOWER_THAN_A_SCAN * scan_time:
        yield Finding(
            "sampled_sensor",
            f"The measurement changes only about every {sensor.update_time:.2g} s. The model allows for "
            "that lag.",
        )
    if sensor.deadband:
        yield Finding(
            "report_by_exception",
            f"The measurement is sent only once it has changed by about {sensor.deadband:.2g}, so no gains "
            "can hold it closer than that.",
        )


def _of_readings(fit: Fit) -> Iterator[Finding]:
    if fit.reading_lag:
        yield Finding(
            "slow_readings",
            f"The plant is about as quick as its readings, which are {fit.record.spacing:.2g} s apart. The "
            f"model has {fit.reading_lag:.2g} s more dead time for what they cannot show, so the gains are "
            "softer than a shorter sample_time would permit.",
        )


def _of_disturbance(process: Process, swing: float, span: float, spacing: float) -> Iterator[Finding]:
    disturbance = process.disturbance
    for cycle in process.outside_cycles:
        if span > _FEWEST_TURNS * cycle.period and cycle.amplitude > disturbance.white:
            yield Finding(
                "oscillation",
                f"Something else swings the measurement by about {cycle.amplitude:.2g} each way, with a "
                f"period of {cycle.period:.2g} s. Look for a pump, or for a loop nearby that oscillates.",
            )
    if (drift := disturbance.wander * math.sqrt(span)) > _NOTICEABLE * swing:
        yield Finding(
            "wandering_load", f"The load wanders, by about {drift:.2g} output units in {span:.3g} s."
        )
    # A sensor's own steps are correlated too, and have their own finding.
    is_stepped = process.sensor.deadband or process.sensor.quantum
    if disturbance.coloured > disturbance.white and disturbance.correlation_time > spacing and not is_stepped:
        yield Finding(
            "coloured_noise",
            f"The noise of {disturbance.noise:.2g} changes slowly, over about "
            f"{disturbance.correlation_time:.2g} s, as it does behind a transmitter's filter.",
        )
