"""Charts of one set of gains beside the old ones. Any gains have the same marks, so that they can move."""

from dataclasses import dataclass

import numpy as np

from hil.model.arrays import Complexes, Floats
from hil.model.family import Circle, Family, mean_crossover
from hil.model.loop import Loops, Responses
from hil.model.pid import Pid
from hil.report.chart import LOW_PANEL, Chart, Mark, Panel, outline, ring, time_axis
from hil.report.nyquist import forbidden_zone, loop_frequencies, with_hold
from hil.report.responses import Step, step_title
from hil.report.style import BLACK, BLUE, GREY

_MOST_POINTS = 240  # of one response
_CIRCLE_LEVELS = (0.3, 0.45, 0.65, 1.0)  # frequencies of the dispersion circles, over the ultimate one
_NYQUIST_VIEW = (-0.55 - 0.45j, 0.8)
_OUT_OF_SIGHT = 6.0  # size of a loop gain
_LONGEST_VIEW = 1.6  # times what the gentlest gains need, so that very slow old gains do not squeeze the rest


@dataclass(frozen=True)
class Comparison:
    """`old` is None where there are no old gains. `spans` are the seconds of the two responses."""

    family: Family
    loops: Loops  # nominal
    old: Pid | None
    units: tuple[str, str]
    spans: tuple[float, float]

    def charts(self, pid: Pid, limit: float | None) -> dict[str, Chart]:
        return {
            "setpoint": self._response(pid, load=False),
            "load": self._response(pid, load=True),
            "nyquist": self._nyquist(pid, limit),
        }

    def _response(self, pid: Pid, *, load: bool) -> Chart:
        until, (pv_unit, out_unit) = self.spans[load], self.units
        label, seconds = time_axis(until)
        ends = np.array([0, until / seconds])
        above, below = [Mark(ends, np.full(2, float(not load)), BLACK, "dotted", width=0.8)], list[Mark]()
        for name, gains in (("old", self.old), ("new", pid)):
            step = Step.of(self.loops, gains, load) if gains and self.loops.stable(gains) else None
            for marks, responses in ((above, step.pv if step else None), (below, step.out if step else None)):
                times, values = _curves(responses, until)
                legend = f"{name} gains" * (marks is above and gains is not None)
                if name == "old":
                    marks.append(Mark(times / seconds, values, GREY, "dashed", legend, 1.2))
                else:
                    marks.append(Mark(times / seconds, values, BLUE, "solid", legend, 1.8))
        panels = [
            Panel("PV" + f", {pv_unit}" * bool(pv_unit), above),
            Panel("output" + f", {out_unit}" * bool(out_unit), below, height=1.3 * LOW_PANEL),
        ]
        return Chart(step_title(pv_unit, out_unit, load), label, panels)

    def _nyquist(self, pid: Pid, limit: float | None) -> Chart:
        structure, omega = self.loops.structure, loop_frequencies(self.family)[::2]

        def curves(gains: Pid | None) -> Complexes:
            if gains is None or not gains.usable:
                return np.zeros(0, complex)
            each = [member.plant(1j * omega) * with_hold(structure, gains, omega) for member in self.family]
            return _joined([curve[np.abs(curve) < _OUT_OF_SIGHT] for curve in each])

        frequencies = mean_crossover(self.family) * np.array(_CIRCLE_LEVELS)
        circles = [Circle.of(self.family, float(frequency)) for frequency in frequencies]
        turns = with_hold(structure, pid, frequencies)
        rings = [
            turn * ring(each.centre, each.radius)[::2] for turn, each in zip(turns, circles, strict=True)
        ]
        marks = [
            Mark.at(ring(0, 1), GREY, "dotted", width=0.6),
            Mark.at(forbidden_zone(limit) if limit else curves(None), GREY, "area", "forbidden zone"),
            Mark.at(_joined(rings), BLUE, "area", "dispersion circles"),
            Mark.at(curves(self.old), GREY, "dashed", width=1.2),
            Mark.at(curves(pid), BLUE, width=1.8),
            Mark.at(np.array([-1 + 0j]), BLACK, "cross"),
        ]
        return Chart("Nyquist plot", "real part", [Panel("imaginary part", marks)], square=_NYQUIST_VIEW)


def spans_for(loops: Loops, gentlest: Pid | None, old: Pid | None) -> tuple[float, float]:
    """How many seconds of each response are worth showing."""

    def span(load: bool) -> float:
        ends = [Step.of(loops, pid, load).end for pid in (gentlest, old) if pid and loops.stable(pid)]
        return min(max(ends), _LONGEST_VIEW * ends[0]) if ends else 20 * np.pi / loops.phase_crossover

    return span(False), span(True)


def _joined(curves: list[Complexes]) -> Complexes:
    """As one, with a break between them."""
    return np.concatenate([np.append(curve, complex(np.nan, np.nan)) for curve in curves])[:-1]


def _curves(responses: Responses | None, until: float) -> tuple[Floats, Floats]:
    if responses is None:
        return np.zeros(0), np.zeros(0)
    points = [
        times + 1j * values
        for times, values in (
            outline(*responses.until(until, place), _MOST_POINTS) for place in range(len(responses.values))
        )
    ]
    whole = _joined(points)
    return whole.real, whole.imag
