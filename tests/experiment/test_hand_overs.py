"""From relay to sine, square wave and settling: what is written on the way, and what the relay has shown."""

from itertools import pairwise

import pytest

from hil.experiment import point
from hil.workflows.live.emulation import true_family
from tests.guard.test_fitting import SlowWorker


@pytest.mark.parametrize("fit_samples", [0, 1, 3])
@pytest.mark.parametrize("name", ["fan", "dryer"])
def test_each_write_of_the_output_stands_for_a_sample(site, monkeypatch, name, fit_samples):
    stage = site(name)
    if fit_samples:
        stage.worker = SlowWorker(stage, (fit_samples - 0.5) * stage.loop.sample_time)
    # After the sine: a square wave, settling, another square wave, and settling again.
    pays = iter([True, False, True])
    monkeypatch.setattr(point, "_is_worth_more", lambda *_: next(pays, False))
    stage.assert_tuned(stage.tune())
    assert next(pays, None) is None
    times = [time for time, _, _ in stage.writes("out")]
    assert min(later - time for time, later in pairwise(times)) > 0.99 * stage.loop.sample_time


def test_each_write_of_the_set_point_stands_for_a_sample(site):
    stage = site("fan", experiment={"excite": "setpoint"})
    assert stage.tune(apply=False).status == "proposed"
    times = [time for time, _, _ in stage.writes("sp") if time < stage.handed_back_at]
    assert min(later - time for time, later in pairwise(times)) > 0.99 * stage.loop.sample_time


@pytest.mark.parametrize("rig", ["tank", "level", "conveyor", "boiler"])
def test_the_point_of_a_relay_whose_amplitude_grows_lies_on_the_true_curve(staged, rig):
    stage = staged(rig)
    truth = true_family(stage.loop, stage.emulator)[0].plant
    relay = stage.tune(apply=False).points[0].relay
    assert relay["corrected"] == 1
    assert complex(relay["re"], relay["im"]) == pytest.approx(truth.at(relay["frequency"]), rel=0.05)


def test_a_model_that_stands_in_for_the_relay_is_not_marked_as_its_point(site):
    stage = site("fan")
    stage.during("sine", lambda: stage.bench.stop.set("interrupted"), 1.0)
    assert "corrected" not in stage.tune().points[0].relay
