"""Trends of loops in automatic: feedback is seen, and only moves from outside give a model."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from hil.identify.feedback import feedback_in
from hil.identify.record import Record
from tests.support.closed_loops import closed_loop, verdict

SEED = 1
ROWS = np.arange(1000.0)
CHANCE = np.random.default_rng(0)


@pytest.mark.parametrize("number", [0, 2, 4, 12, 16, 46])
def test_an_excited_loop_gives_its_plant(number):
    outcome, reason = verdict(closed_loop(SEED, number))
    assert outcome == "right", reason


@pytest.mark.parametrize("number", range(1, 13, 2))
def test_a_loop_with_no_excitation_is_refused(number):
    outcome, reason = verdict(closed_loop(SEED, number))
    assert (outcome, "closed loop with no excitation" in reason) == ("refused", True)


def test_steps_of_a_set_point_that_was_not_logged_still_give_the_plant():
    outcome, reason = verdict(replace(closed_loop(SEED, 0), set_point=None))
    assert outcome == "right", reason


@pytest.mark.parametrize(
    "logged",
    [
        lambda t, pv, out: (t[::8], pv[::8], out[::8]),
        lambda t, pv, out: (t[2:], pv[2:], out[:-2]),
        lambda t, pv, out: (t[1:], pv[:-1], out[1:]),
        lambda t, pv, out: (t, pv, np.interp(t, t[::6], out[::6])),
        lambda t, pv, out: (t, pv, np.std(out) * np.round(out / np.std(out))),
        lambda t, pv, out: (t, pv, np.minimum(out, np.quantile(out, 0.7))),
    ],
    ids=["slowly", "output late", "measurement late", "interpolated", "coarse", "saturated"],
)
def test_feedback_shows_however_it_was_logged(logged):
    case = closed_loop(SEED, 7)
    times, pv, out = logged(case.record.times, case.record.pv, case.record.out)
    feedback = feedback_in(Record(times, pv, times, out), case.set_point)
    assert feedback is not None
    assert not feedback.excitation


@pytest.mark.parametrize(
    "out",
    [
        np.sin(ROWS / 17),
        np.sign(np.sin(ROWS / 3.3)),
        np.round(2 * np.sin(ROWS / 19)),
        CHANCE.normal(size=ROWS.size),
        np.repeat(CHANCE.normal(size=ROWS.size // 8), 8),
        lfilter([0.3], [1, -0.9], CHANCE.normal(size=ROWS.size)),
    ],
    ids=["sine", "square", "stairs", "noise", "random steps", "filtered noise"],
)
def test_a_test_signal_is_not_taken_for_feedback(out):
    pv = lfilter([0, 0, 0, 0, 0.1], [1, -0.9], out) + np.random.default_rng(1).normal(0, 0.01, ROWS.size)
    assert feedback_in(Record(ROWS, pv, ROWS, out)) is None
