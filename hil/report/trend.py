"""The picture of recordings and the models fitted to them."""

import textwrap
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from hil.identify.recording import Study
from hil.report.chart import outline
from hil.report.style import BLUE, GREY, ORANGE, label
from hil.results.plant import plant_words

_MOST_POINTS = 4000
_ABREAST = 3
_TITLE_WIDTH = 70  # characters


def save_fits(path: Path, studies: Sequence[Study], names: Sequence[tuple[str, str]]) -> None:
    """`names` holds each file's names for its output and its measurement."""
    across = min(len(studies), _ABREAST)
    down = -(-len(studies) // across)
    figure = Figure(figsize=(4 + 5 * across, 6 * down), layout="constrained")
    places = figure.add_gridspec(2 * down, across, height_ratios=[2, 1] * down)
    for k, (study, (out_name, pv_name)) in enumerate(zip(studies, names, strict=True)):
        row, column = divmod(k, across)
        above = figure.add_subplot(places[2 * row, column])
        below = figure.add_subplot(places[2 * row + 1, column], sharex=above)
        fit, record = study.fit, study.fit.record
        above.plot(*outline(record.times, record.pv, _MOST_POINTS), color=GREY, lw=0.8, label="recorded")
        above.plot(*outline(record.times, fit.fitted, _MOST_POINTS), color=ORANGE, lw=1.6, label="model")
        above.legend(fontsize="small")
        words = textwrap.fill(plant_words(study.description, "", ""), _TITLE_WIDTH)
        title = f"{fit.member.name}: fit {fit.fit_percent:.1f} %\n{words}"
        label(above, "", f"measurement\n{pv_name}", title)
        times, out = outline(record.out_times, record.out, _MOST_POINTS)
        times = np.concatenate([[min(times[0], record.times[0])], times, [max(times[-1], record.times[-1])]])
        below.step(times, np.concatenate([[record.resting_out], out, out[-1:]]), where="post", color=BLUE)
        label(below, "time, s", f"output\n{out_name}")
    figure.savefig(path, dpi=110)
