"""A loop file that has the codes for manual and automatic the wrong way round."""

import numpy as np
import pytest

from drivers.device import GAIN_SIGNALS, MANUAL, Reading
from hil.guard import doubt_about_the_mode
from hil.workflows.check import check
from tests.support.sites import STEP, quirk, site_loop

KEY, TCP = "device.registers.mode", "modbus-tcp://127.0.0.1:0"
SWAPPED = {"registers": {"mode": {"manual": 0, "auto": 1}}}
PD = {"kc": 0.7, "ti": 6, "td": 0.3}


def swap(stage, **changes):
    """Only the loop file changes. The codes go over the wire, so the stage needs a real driver."""
    stage.loop = site_loop("fan", device=SWAPPED, emulator=stage.loop.emulator, **changes)
    return stage


def in_manual(site, error=0.0, **emulator):
    """With its idle set-point so far from the measurement."""
    stage = site("fan", TCP, emulator={"mode": "manual"} | emulator)
    stage.emulator.operate({"sp": 50 + error})
    stage.found = stage.state
    return stage


@pytest.mark.parametrize("excite", ["output", "setpoint"])
@pytest.mark.parametrize(
    "emulator",
    [
        {},
        {"noise": 0.002},
        {"noise": 0.5, "gains": PD},
        {"noise": 0, "faults": [{"kind": "load", "at": 0, "value": 3}]},
    ],
    ids=["noise", "little noise", "derivative", "a load and no noise"],
)
def test_a_running_loop_is_refused_before_any_write(site, emulator, excite):
    stage = swap(site("fan", TCP, emulator=emulator), experiment={"excite": excite})
    run = stage.tune()
    assert run.status == "refused", run.reason
    assert KEY in run.reason
    assert stage.emulator.writes == []


@pytest.mark.parametrize(
    ("error", "emulator"),
    [
        (0, {}),
        (3, {"noise": 0}),
        (25, {}),
        (25, {"noise": 0} | quirk(integral_starts_at_output=True)),
        (30, {"noise": 0, "gains": {"kc": 2, "ti": 6}} | quirk(integral_starts_at_output=True)),
        (3, quirk(output_in_auto="refused")),
    ],
    ids=["noise", "no noise", "stale set-point", "a kick", "a kick to the limit", "writes refused"],
)
def test_a_pid_that_was_started_by_mistake_is_stopped_and_its_output_put_back(site, error, emulator):
    stage = swap(in_manual(site, error, **emulator))
    run = stage.tune(apply=False)
    assert run.status == "aborted", run.reason
    assert run.reason.startswith(KEY)
    assert "The loop is in manual" in run.reason
    assert stage.state == stage.found
    assert sum(not manual for manual, _ in stage.scans) * stage.emulator.scan_time < 1.5
    assert stage.journal.read() is None


@pytest.mark.parametrize(("noise", "status"), [(0.3, "refused"), (0.01, "aborted")])
def test_an_output_that_is_read_a_scan_after_the_measurement_shows_it_too(site, noise, status):
    stage = swap(site("fan", TCP, emulator={"noise": noise}))
    view, random = stage.emulator.registers, np.random.default_rng(2)
    stage.emulator.registers = lambda: view() | {"pv": 50 + noise * random.standard_normal()}
    assert [KEY in each.message for each in stage.play(check).findings] == [True]
    run = stage.tune()
    assert run.status == status
    assert KEY in run.reason
    assert "operator" not in run.reason
    assert stage.state == stage.found


def test_a_set_point_that_tracks_shows_manual_before_any_write(site):
    stage = swap(site("fan", TCP, emulator={"mode": "manual", "setpoint_tracking": True}))
    run = stage.tune()
    assert (run.status, run.reason.split(":")[0], stage.emulator.writes) == ("refused", KEY, [])


@pytest.mark.parametrize("excite", ["output", "setpoint"])
@pytest.mark.parametrize("mode", ["auto", "manual"])
def test_a_loop_in_which_nothing_stirs_is_left_as_found_and_the_key_named(site, mode, excite):
    stage = swap(site("fan", TCP, emulator={"mode": mode, "noise": 0}), experiment={"excite": excite})
    stage.loop = stage.loop.model_copy(
        update={"limits": stage.loop.limits.model_copy(update={"duration": 200})}
    )
    run = stage.tune()
    assert run.status == ("aborted" if stage.emulator.writes else "refused"), run.reason
    assert KEY in run.reason
    assert stage.state == stage.found


@pytest.mark.parametrize(
    ("mode", "noise", "status"),
    [
        ("auto", 0.03, "refused"),
        ("manual", 0.03, "aborted"),
        ("auto", 0, "rolled_back"),
        ("manual", 0, "rolled_back"),
    ],
)
def test_no_gains_are_applied(site, mode, noise, status):
    stage = site("fan", TCP, emulator={"mode": mode, "noise": noise})
    proposal = stage.tune(apply=False)
    stage.wait(1000)
    run = swap(stage).apply(proposal)
    assert run.status == status, run.reason
    assert KEY in run.reason
    assert stage.state == stage.found
    assert not (noise and stage.writes(*GAIN_SIGNALS))


def test_a_run_that_dies_as_it_puts_the_loop_back_is_recovered(site):
    stage = swap(in_manual(site, 25))
    stage.on_phase["handing back"] = stage.kill
    stage.tune(apply=False)
    stage.on_phase.clear()
    assert not stage.emulator.manual
    stage.wait(2)
    stage.recover()
    assert stage.state == stage.found


@pytest.mark.parametrize("is_swapped", [True, False])
@pytest.mark.parametrize("mode", ["auto", "manual"])
def test_check_points_it_out(site, mode, is_swapped):
    stage = site("fan", TCP, emulator={"mode": mode})
    findings = (swap(stage) if is_swapped else stage).play(check).findings
    assert [KEY in each.message for each in findings if each.kind == "mode"] == [True] * is_swapped


@pytest.mark.parametrize("noise", [0, 0.03])
@pytest.mark.parametrize("mode", ["auto", "manual"])
@pytest.mark.parametrize(("phase", "after"), [("checking", 1), ("relay", 0), ("relay", 0.2), ("relay", 2)])
def test_an_operator_is_still_an_operator(site, mode, noise, phase, after):
    stage = site("fan", emulator={"mode": mode, "noise": noise})
    stage.fault(phase, "operator", after, signal="out", value=57)
    run = stage.tune()
    assert (run.status, run.reason.lower()[:19]) == ("aborted", "an operator changed")
    assert KEY not in run.reason
    assert (stage.state["mode"], stage.state["out"]) == (MANUAL, 57)


@pytest.mark.parametrize("mode", ["auto", "manual"])
def test_so_is_one_who_ramps_the_output(site, mode):
    stage = site("fan", emulator={"mode": mode, "noise": 0})
    for count in range(12):
        stage.fault("checking", "operator", 0.2 * count, signal="out", value=51 + count)
    run = stage.tune()
    assert (run.status, run.reason[:19]) == ("aborted", "an operator changed")
    assert stage.emulator.writes == []


@pytest.mark.parametrize("mode", ["auto", "manual"])
def test_a_noisy_readback_is_tuned_with(site, mode):
    stage, noise = site("fan", emulator={"mode": mode}), np.random.default_rng(1)
    read = stage.emulator.read
    stage.emulator.read = lambda: (values := read()) | {"out": values["out"] + 0.01 * noise.standard_normal()}
    run = stage.tune(apply=False)
    assert run.status == "proposed", run.reason


@pytest.mark.parametrize("shape", ["noisy", "lagging", "ramping"])
def test_a_readback_that_moves_in_manual_is_no_proof(shape):
    loop, times = site_loop("fan"), 0.2 * np.arange(17)
    for seed in range(300):
        random = np.random.default_rng(seed)
        size = STEP * random.uniform(-1, 1) * 10 ** random.uniform(-2, 0)
        outs = {
            "noisy": 0.03 * random.standard_normal(times.size),
            "lagging": size * np.exp(-times),
            "ramping": size * times,
        }[shape]
        pvs = 50 + random.choice([0, 0.03]) * random.standard_normal(times.size) + random.normal() * times**2
        values = {"sp": random.uniform(40, 60), "mode": MANUAL, "p": 0.7, "i": 6.0, "d": 0.0}
        readings = [
            Reading(t, values | {"pv": pv, "out": 50 + out})
            for t, pv, out in zip(times, pvs, outs, strict=True)
        ]
        assert "seem to be swapped" not in (doubt_about_the_mode(loop, readings) or ""), seed
