"""The terms of a model that stand for an actuator, a bent sensor or a periodic disturbance."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from hil.identify.record import Record
from hil.model.actuator import Actuator, Valve
from hil.model.arrays import Floats
from hil.model.curve import Curve

FlawKind = Literal["backlash", "bend", "corners", "cycle", "knee", "pulses", "s_curve", "slew", "stiction"]
OF_THE_ACTUATOR: tuple[FlawKind, ...] = ("backlash", "knee", "pulses", "slew", "stiction")
OF_THE_SENSOR: frozenset[FlawKind] = frozenset(("bend", "corners", "s_curve"))

TENTH = 0.1  # of the output's swing: the unit of a width, and of a knee's distance from the middle
_WIDEST, _OUTERMOST_KNEE = 6.0, 3.5  # tenths; beyond them too few moves would be left to show the gain
_SHARPEST = 3.0  # the logarithm of a ratio of slopes
_CURVE_POINTS = 17
_END_POWER = 8  # of v, for a term that acts only near an end
FULL_ON = 100.0  # a time-proportioned output is the percentage of each cycle for which it is on
_CYCLES_BEFORE = 20  # the record, in which the ripple becomes steady
_OUTERMOST_CORNER, _NEAREST_CORNERS = 0.85, 0.1  # for a measurement from -1 to 1


class Flaw(NamedTuple):
    """A unit step of one of its numbers is a large change.

    | Kind | `numbers`, which a search follows downhill | `chosen` from a grid, as the fit jumps with them |
    |---|---|---|
    | backlash | its width; where in it the valve starts, from -1 to 1 | |
    | stiction | | the gap that frees the valve |
    | slew | the logarithm of the seconds that the whole swing takes | |
    | pulses | as for a cycle | its phase at the record's middle |
    | knee | its place; the logarithm of the slope above it over that below | |
    | bend | a and b of the measurement's slope exp(-a v - b v^2), for v from -1 to 1 | |
    | s_curve | as for a bend, and then what the exponent loses at each end, where the sensor levels off | |
    | corners | two values of v; the logarithms of the slopes below and above, over that between | |
    | cycle | the radians that it turns in the record | |
    """

    kind: FlawKind
    numbers: tuple[float, ...] = ()
    chosen: tuple[float, ...] = ()


@dataclass(frozen=True)
class Extent:
    """Of a record. It gives flaws their sizes."""

    out: tuple[float, float]
    pv: tuple[float, float]
    span: float

    @staticmethod
    def of(record: Record) -> "Extent":
        out = np.append(record.out, record.resting_out)
        ranges = ((float(values.min()), float(values.max())) for values in (out, record.pv))
        return Extent(next(ranges), next(ranges), record.span)

    @property
    def swing(self) -> float:
        return self.out[1] - self.out[0]

    def actuator(self, flaws: tuple[Flaw, ...]) -> Actuator:
        found, tenth = {flaw.kind: flaw.numbers + flaw.chosen for flaw in flaws}, TENTH * self.swing
        return Actuator(
            backlash=min(abs(found["backlash"][0]), _WIDEST) * tenth if "backlash" in found else 0.0,
            stiction=found["stiction"][0] * tenth if "stiction" in found else 0.0,
            slew_rate=self.swing / math.exp(min(found["slew"][0], 50.0)) if "slew" in found else 0.0,
            cycle_time=2 * math.pi * self.span / max(abs(found["pulses"][0]), 1.0)
            if "pulses" in found
            else 0.0,
            curve=self._knee(*found["knee"]) if "knee" in found else Curve(),
        )

    def _knee(self, place: float, ratio: float) -> Curve:
        (low, high), ratio = self.out, min(max(ratio, -_SHARPEST), _SHARPEST)
        knee = (low + high) / 2 + min(max(place, -_OUTERMOST_KNEE), _OUTERMOST_KNEE) * TENTH * self.swing
        below, above = math.exp(min(-ratio, 0.0)), math.exp(min(ratio, 0.0))
        return Curve((low, knee, high), (knee - below * (knee - low), knee, knee + above * (high - knee)))

    def drive(self, flaws: tuple[Flaw, ...], record: Record) -> tuple[Floats, Floats]:
        """The times and the values of the drive, less that before the record."""
        actuator, times, out, start = self.actuator(flaws), record.out_times, record.out, record.resting_out
        for flaw in flaws:
            if flaw.kind == "pulses":  # a relay has none of a valve's flaws
                times, out = self._pulsed(record, actuator.cycle_time, flaw.chosen[0])
                return times, out - start
            if flaw.kind == "backlash":
                start += math.sin(flaw.numbers[1] * math.pi / 2) * actuator.backlash / 2
        times, drive, _ = actuator.drive(times, out, float(record.times[-1]), Valve(start, start))
        return times, drive - actuator.curve(np.array([start]))

    def _pulsed(self, record: Record, cycle_time: float, phase: float) -> tuple[Floats, Floats]:
        """The output, taken up at the start of each cycle and switched on for its share of that."""
        middle, half = float(record.times[0]) + self.span / 2, math.ceil(self.span / 2 / cycle_time) + 1
        starts = (
            middle + (np.arange(-half - _CYCLES_BEFORE, half + 1) - phase / (2 * math.pi) % 1) * cycle_time
        )
        duties = np.append(record.resting_out, record.out)[record.out_times.searchsorted(starts)] / FULL_ON
        edges = np.column_stack([starts, starts + duties.clip(0, 1) * cycle_time]).ravel()
        edges[0] = (edges[0] + edges[1]) / 2  # half a pulse leaves no offset
        return edges, np.tile([FULL_ON, 0.0], starts.size)

    def sensor_curve(self, flaws: tuple[Flaw, ...]) -> Curve:
        flaw = next((each for each in flaws if each.kind in OF_THE_SENSOR), None)
        if flaw is None:
            return Curve()
        numbers, (low, high) = np.clip(flaw.numbers, -_SHARPEST, _SHARPEST), self.pv
        if flaw.kind == "bend":
            v = np.linspace(-1, 1, _CURVE_POINTS)
            flatness = np.polyval([numbers[1], numbers[0], 0.0], (v[1:] + v[:-1]) / 2)
        elif flaw.kind == "s_curve":
            v = np.sin(np.linspace(-1, 1, _CURVE_POINTS) * math.pi / 2)  # closer together at the ends
            middles = (v[1:] + v[:-1]) / 2
            ends = np.where(middles < 0, *flaw.numbers[2:]) * middles**_END_POWER
            flatness = np.polyval([numbers[1], numbers[0], 0.0], middles) + ends
            flatness = (flatness - flatness.min()).clip(max=_SHARPEST)
        else:
            first, second = np.sort(numbers[:2]).clip(-_OUTERMOST_CORNER, _OUTERMOST_CORNER)
            v = np.array([-1.0, first, max(second, first + _NEAREST_CORNERS), 1.0])
            flatness = -np.array([numbers[2], 0.0, numbers[3]])
        pv = low + (high - low) * (v + 1) / 2
        values = np.append(0.0, np.cumsum(np.exp(flatness - flatness.min()) * np.diff(pv)))
        values += (low + high) / 2 - np.interp(0.0, v, values)
        return Curve(tuple(values.tolist()), tuple(pv.tolist()))

    def frequencies(self, flaws: tuple[Flaw, ...]) -> list[float]:
        return [abs(flaw.numbers[0]) / self.span for flaw in flaws if flaw.kind == "cycle"]
