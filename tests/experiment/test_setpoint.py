"""excite = "setpoint": the loop stays in automatic, within the same limits."""

import pytest

from tests.support.plants import plant_of


def test_an_unstable_plant_is_identified_with_its_controller_running(staged):
    stage = staged("reactor", limits={"sp_step": 0.5})
    run = stage.tune()
    assert run.status == "applied", run.reason
    assert not stage.writes("mode", "out")
    assert max(abs(sp - 80) for _, _, sp in stage.writes("sp")) == pytest.approx(0.5)
    truth, model = plant_of(stage.emulator.rig.linearised(80)), run.family()[0].plant
    assert model.at(truth.phase_crossover / 2) == pytest.approx(truth.at(truth.phase_crossover / 2), rel=0.1)


def test_the_setpoint_moves_little_enough_for_a_narrow_output(staged):
    stage = staged("reactor", limits={"out": [42, 58], "safe_out": None})
    run = stage.tune(apply=False)
    assert run.status == "proposed", run.reason
    assert 42 <= min(stage.emulator.output_extremes) < max(stage.emulator.output_extremes) <= 58


def test_an_output_beyond_its_limits_aborts_at_once(staged):
    stage, beyond = staged("reactor", limits={"out": [30, 70], "safe_out": None}), []
    stage.fault("sine", "load", value=-25)
    stage.when(lambda: stage.emulator.output > 70, lambda: beyond.append(stage.emulator.time))
    run = stage.tune()
    assert run.status == "aborted"
    assert "limits.out" in run.reason
    assert stage.handed_back_at <= beyond[0] + 1
    assert stage.state == stage.found


def test_a_loop_in_manual_is_refused(staged):
    stage = staged(experiment={"excite": "setpoint"}, emulator={"mode": "manual"})
    assert stage.tune().status == "refused"
    assert not stage.emulator.writes
