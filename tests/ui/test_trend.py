"""A live trend keeps its peaks in memory of a fixed size, and a tab that adds up its news has all of it."""

import math
import random

from hil.ui.trend import MOST_POINTS, RECENT_POINTS, Trend


class Tab:
    def __init__(self):
        self.places, self.lines, self.largest = {}, {"whole": [], "recent": []}, 0

    def catch_up(self, trend):
        has_more = True
        while has_more:
            whole, recent = trend.since(self.places)
            self.lines["whole"] = self.lines["whole"][: whole["keep"]] + whole["points"]
            self.lines["recent"] = (self.lines["recent"] + recent["points"])[-recent["last"] :]
            has_more, self.largest = whole["more"], max(self.largest, len(whole["points"]))


def test_single_samples_that_stand_out_are_kept_and_every_tab_agrees():
    chance, trend, eager, late = random.Random(1), Trend(), Tab(), Tab()
    peaks = {k: chance.choice([-1, 1]) * (10 + k % 7) for k in range(137, 60_000, 997)}
    for k in range(60_000):
        trend.add("pv", k / 10, peaks.get(k, round(chance.random(), 3)))
        if chance.random() < 0.01:
            eager.catch_up(trend)
    for tab in (eager, late):
        tab.catch_up(trend)
    whole, recent = late.lines.values()
    assert eager.lines == late.lines
    assert {(k / 10, value) for k, value in peaks.items()} <= set(whole)
    assert [time for time, _ in whole] == sorted(time for time, _ in whole)
    assert MOST_POINTS / 2 <= len(whole) <= MOST_POINTS + 3
    assert late.largest < MOST_POINTS / 3
    assert [time for time, _ in recent] == [k / 10 for k in range(60_000 - RECENT_POINTS, 60_000)]


def test_a_short_trend_is_whole_and_a_failed_sensor_leaves_a_gap():
    trend, tab, values = Trend(), Tab(), [1.0, 3.0, math.nan, math.inf, 2.0, 0.0]
    for time, value in enumerate(values):
        trend.add("pv", time, value)
    tab.catch_up(trend)
    assert tab.lines["whole"] == [(0, 1), (1, 3), (2, None), (3, None), (4, 2), (5, 0)]
