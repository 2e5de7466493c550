"""Any stretch of a long trend as a chart of few points, with its peaks."""

from typing import NamedTuple

import numpy as np

from hil.model.arrays import Floats
from hil.report.chart import Chart, Mark, Panel, outline, time_axis
from hil.report.style import BLACK, BLUE, GREY

_MOST_POINTS = 2400  # of one line: the extremes and the end of each of 800 stretches
Series = tuple[Floats, Floats]  # times and values


class Signals(NamedTuple):
    """Times are seconds from the first measurement."""

    pv: Series
    sp: Series | None
    out: Series
    pv_label: str
    out_label: str

    @property
    def span(self) -> float:
        return float(self.pv[0][-1])

    @property
    def seconds(self) -> float:
        """In one unit of the chart's time."""
        return time_axis(self.span)[1]

    def chart(self, start: float, end: float) -> Chart:
        def line(series: Series) -> Series:
            first, last = series[0].searchsorted([start, end])
            shown = slice(max(first - 1, 0), last + 1)
            times, values = outline(series[0][shown], series[1][shown], _MOST_POINTS)
            return times / self.seconds, values

        def held(series: Series) -> Series:
            times, values = line(series)
            last = max(min(end, self.span) / self.seconds, times[-1])
            return np.append(np.repeat(times, 2)[1:], last), np.repeat(values, 2)

        above = [Mark(*held(self.sp), BLACK, "dotted", "set-point", 1.0)] if self.sp else []
        above.append(Mark(*line(self.pv), BLUE, name="measurement", width=1.1))
        below = [Mark(*held(self.out), GREY, name="output", width=1.1)]
        panels = [Panel(self.pv_label, above), Panel(self.out_label, below, height=1.1)]
        return Chart("", time_axis(self.span)[0], panels)
