"""The one test of whether a loop is calm."""

import pytest

from hil.experiment.calm import Calm
from hil.guard import Guard, Trace
from tests.support.plants import expression_loop, tuned

WINDOW, TOLERANCE = 20.0, 0.2


def calm_after(stage, off_target=None):
    """Seconds until it is calm, or None. With `off_target`, it must be so far from where it was found."""

    async def run(bench):
        async with Guard(bench, "run", Trace(), 1e4) as guard:
            calm, target = Calm(guard, WINDOW), None if off_target is None else 50 + off_target
            while not calm.holds(TOLERANCE, target) and guard.now < calm.began + 10 * WINDOW:
                await guard.sample()
            return guard.now - calm.began if calm.holds(TOLERANCE, target) else None

    return stage.play(run)


def test_noise_alone_is_calm_after_one_whole_window(staged):
    assert WINDOW <= calm_after(staged(emulator={"noise": 0.2})) < 2 * WINDOW


def test_a_drift_is_not_calm(staged):
    drift = {"kind": "drift", "value": 2 * (TOLERANCE + 0.15) / WINDOW}
    assert calm_after(staged(emulator={"mode": "manual", "faults": [drift]})) is None


def test_a_still_measurement_is_calm_only_at_its_target(staged):
    assert calm_after(staged(), off_target=0.0) == WINDOW
    assert calm_after(staged(), off_target=1.0) is None


def test_at_a_new_output_the_wait_lasts_until_a_slow_plant_has_nearly_settled(hil_home):
    loop = expression_loop(
        "exp(-5*s)/(200*s+1)", 1.0, experiment={"outputs": [45, 65]}, emulator={"noise": 0.002}
    )
    run, _ = tuned(loop, hil_home)
    first, second = run.points
    assert second.pv - first.pv == pytest.approx(20, abs=1)
