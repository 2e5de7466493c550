"""What a controller may do to its settings, and how its law may differ from the loop file's."""

import math

import pytest

from drivers.device import AUTO, MANUAL
from firmware_sim.faults import Fault
from tests.firmware_sim.bench import NO_RESPONSE, UNITY, exact, run, shipped, write_each

PI = {"kc": 2, "ti": 10}
FLOOR = {"keeps": {"out": {"range": [30, 100], "step": 1}}}


def still(controller, mode="auto", gains=PI, **settings):
    """The PV stays at 50 whatever the output, and there is a scan each second."""
    return exact(NO_RESPONSE, scan=1, mode=mode, gains=gains, controller=controller, **settings)


@pytest.mark.parametrize("start", [1.0, 1.5])
@pytest.mark.parametrize(
    ("signal", "keep", "written", "kept"),
    [
        ("out", {"range": [30, 100]}, 12.5, 30),
        ("out", {"step": 2}, 41.3, 42),
        ("sp", {"step": 1}, 52.4, 52),
        ("p", {"range": [0.5, 3.5], "step": 1}, 7, 3.5),
        ("i", {"step": 5}, 23, 25),
        ("d", {"range": [0, 2]}, 6, 2),
    ],
)
def test_a_kept_value_reads_back_as_written_until_time_moves_on(start, signal, keep, written, kept):
    emulator = still({"keeps": {signal: keep}}, "manual")
    emulator.advance_to(start)
    emulator.write({signal: written})
    assert emulator.read()[signal] == written
    emulator.advance_to(2)
    gains = emulator.gains
    running = {"out": emulator.output, "sp": emulator.setpoint, "p": gains.kc, "i": gains.ti, "d": gains.td}
    assert (emulator.read()[signal], running[signal]) == pytest.approx((kept, kept))


def test_the_plant_never_gets_the_unclamped_output():
    emulator = exact(UNITY, controller=FLOOR)
    emulator.write({"out": 10})
    assert (emulator.output, run(emulator, 0.01), emulator.output_extremes) == (30, 30, (30, 50))


def test_the_outputs_range_holds_in_automatic_and_its_step_only_in_manual():
    emulator = still(FLOOR, output=50.25)
    emulator.write({"sp": 49})
    run(emulator, 1)
    assert emulator.output == pytest.approx(48.15)
    write_each(emulator, {"mode": MANUAL}, pause=1)
    assert emulator.output == 48
    write_each(emulator, {"mode": AUTO}, pause=200)
    assert emulator.output == 30


@pytest.mark.parametrize(("shows", "shown"), [(False, [53, 53, 53]), (True, [50, 51, 53])])
def test_the_pid_follows_a_ramping_setpoint(shows, shown):
    emulator = still({"setpoint_ramp": 0.5, "shows_working_setpoint": shows}, gains={"kc": 2})
    emulator.write({"sp": 53})
    for time, sp, working in zip((0, 2, 9), shown, (50, 51, 53), strict=True):
        emulator.advance_to(time)
        assert (emulator.read()["sp"], emulator.setpoint, emulator.working_setpoint) == (sp, 53, working)
        assert emulator.output == 50 + 2 * (working - 50)


def test_tracking_passes_the_ramp_and_a_setpoint_holds_only_if_it_comes_with_automatic():
    emulator = exact(UNITY, scan=1, setpoint_tracking=True, controller={"setpoint_ramp": 0.5})
    write_each(emulator, {"out": 60}, pause=1)
    assert (emulator.read()["sp"], emulator.working_setpoint) == (60, 60)
    emulator.write({"sp": 50})
    assert (emulator.read()["sp"], emulator.setpoint) == (50, 60)
    run(emulator, 1)
    write_each(emulator, {"sp": 50}, {"mode": AUTO})
    run(emulator, 2)
    assert (emulator.read()["sp"], emulator.working_setpoint) == (50, 59)


def test_a_gateway_answers_from_its_last_poll_and_passes_writes_through():
    emulator = exact(UNITY, scan=1, controller={"gateway_poll": 2.5})
    emulator.write({"out": 60})
    run(emulator, 2)
    assert [(each["out"], each["pv"]) for each in (emulator.read(), emulator.registers())] == [
        (50, 50),
        (60, 60),
    ]
    emulator.advance_to(9)
    assert (emulator.read()["out"], emulator.read()["pv"], emulator.read()["uptime"]) == (60, 60, 7.5)


def test_an_integral_that_resets_does_so_at_each_return_but_not_at_the_start_or_a_retune():
    emulator = still({"integral_resets": True})
    emulator.retune({"p": 4})
    run(emulator, 3)
    assert emulator.output == 50
    for _ in range(2):
        write_each(emulator, {"mode": MANUAL, "out": 50, "sp": 55}, {"mode": AUTO}, pause=1)
        assert emulator.output == pytest.approx(4 * 5 + 4 / 10 * 5)


@pytest.mark.parametrize(
    ("writes", "output"),
    [
        ([{"p": 3}], 75),
        ([{"i": 20}], 25),
        ([{"i": 0}], 0),
        ([{"i": 0}, {"i": 10}], 50),
        ([{"mode": MANUAL}, {"p": 3, "mode": AUTO}], 75),
        ([{"mode": MANUAL, "p": 3}, {"mode": AUTO}], 50),
    ],
)
def test_new_gains_scale_a_summed_error_unless_manual_sees_them(writes, output):
    summing, usual = still({"sums_error": True}), still({})
    for emulator in (summing, usual):
        write_each(emulator, *writes, pause=1)
    assert (summing.output, usual.output) == pytest.approx((output, 50))


def test_latched_gains_run_only_after_a_reboot():
    emulator = still({"latched_gains": True}, gains={"kc": 2})
    write_each(emulator, {"mode": MANUAL, "p": 6}, {"mode": AUTO}, {"sp": 51}, pause=1)
    assert (emulator.read()["p"], emulator.gains.kc, emulator.output) == (6, 2, 52)
    emulator.inject(Fault(kind="reboot", duration=0))
    write_each(emulator, {"sp": 51}, pause=1)
    assert (emulator.gains.kc, emulator.output) == (6, 56)


def test_the_firmware_runs_its_own_law_and_starts_with_the_right_gains():
    truth = {"p": "band_percent", "span": 200, "i": "minutes", "action": "direct", "scan_time": 0.5}
    emulator = still({"pid": truth}, gains={"kc": 2, "ti": 30})
    assert (emulator.read()["p"], emulator.read()["i"], emulator.scan_time) == (25, 0.5, 0.5)
    assert emulator.gains[:2] == pytest.approx((-2, 30))
    emulator.write({"p": 2, "i": 30})
    assert emulator.gains[:2] == pytest.approx((-25, 1800))


def test_really_needs_a_key_to_be_unverified_and_pid_outranks_it():
    really = {"really": {"setpoint_weight": 0.3}}
    doubt = {"unverified": ["setpoint_weight"]}
    assert still(really).gains.b == 1
    assert still(really, pid=doubt).gains.b == 0.3
    assert still(really | {"pid": {"setpoint_weight": 0.6}}, pid=doubt).gains.b == 0.6


def test_a_block_called_less_often_than_it_believes_integrates_slowly():
    emulator = still({"assumed_scan_time": 0.25}, gains={**PI, "td": 1})
    assert (emulator.read()["i"], emulator.read()["d"]) == (10, 1)
    assert emulator.gains[:3] == pytest.approx((2, 40, 4))
    write_each(emulator, {"sp": 51}, pause=20)
    assert emulator.output == pytest.approx(52 + 2 / 40 * 19.5)


@pytest.mark.parametrize("manual_until", [0, 6])
def test_the_measurement_filter_lags_the_block_and_not_the_register(manual_until):
    def filtered(t):  # the lag of 4 s, on a ramp of 0.5 a second
        return 0.5 * (t - 4 * (1 - math.exp(-t / 4)))

    emulator = still({}, "manual", {"kc": 2}, pid={"pv_filter": 4}, faults=[{"kind": "drift", "value": 0.5}])
    emulator.advance_to(manual_until)
    emulator.write({"mode": AUTO})
    emulator.advance_to(10)
    assert emulator.read()["pv"] == 55
    assert emulator.output == pytest.approx(50 - 2 * (filtered(10) - filtered(manual_until)))


@pytest.mark.parametrize(
    ("controller", "cause"),
    [
        ({"keeps": {"mode": {"step": 1}}}, "and not for mode"),
        ({"keeps": {"sp": {"range": [5, 1]}}}, "low below high"),
        ({"keeps": {"p": {"range": [-1, 1]}}}, "below 0"),
        ({"keeps": {"out": {"range": [200, 300]}}}, "outside the controller's output limits"),
        ({"keeps": {"out": {"range": [60, 100]}}}, "outside 60 to 100"),
        ({"pid": {"p": "band_percent"}}, 'emulator.controller.pid: p = "band_percent" needs span'),
        ({"pid": {"i": "hours"}}, "pid.i"),
        ({"swapped_words": ["out"]}, "out is not a 32-bit value"),
        ({"swapped_words": ["c"]}, "has no c"),
    ],
)
def test_a_quirk_that_cannot_apply_is_refused(controller, cause):
    with pytest.raises(ValueError, match=cause):
        shipped("tank", controller=controller)
