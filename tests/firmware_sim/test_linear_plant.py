"""Expression plants against closed forms."""

import math

import pytest

from firmware_sim.transfer import Transfer, delayed_ratio
from tests.firmware_sim.bench import exact, run

STIFF_LAGS = (1.0, 0.1, 0.01, 0.001)


def stiff_step(t):
    return 1 - sum(
        math.exp(-t / lag) * math.prod(lag / (lag - other) for other in STIFF_LAGS if other != lag)
        for lag in STIFF_LAGS
    )


# The dead time, the rest of the plant, and the step response of that rest.
STEPS = {
    "lag": (0.437, (2.0,), [(3.0, 1.0)], lambda t: 2 * (1 - math.exp(-t / 3))),
    "negative gain": (1.0, (-2.0,), [(3.0, 1.0)], lambda t: -2 * (1 - math.exp(-t / 3))),
    "integrator": (0.03, (0.5,), [(1.0, 0.0)], lambda t: 0.5 * t),
    "unstable": (0.25, (1.0,), [(4.0, -1.0)], lambda t: math.exp(t / 4) - 1),
    "dead time alone": (0.55, (1.5,), [], lambda t: 1.5),
    "lead": (0.15, (5.0, 1.0), [(2.0, 1.0)], lambda t: 1 + 1.5 * math.exp(-t / 2)),
    "inverse": (0.0, (-2.0, 1.0), [(1.0, 1.0)] * 2, lambda t: 1 - (1 + 3 * t) * math.exp(-t)),
    "undamped": (0.0, (4.0,), [(1.0, 0.0, 4.0)], lambda t: 1 - math.cos(2 * t)),
    "stiff": (0.0, (1.0,), [(lag, 1.0) for lag in STIFF_LAGS], stiff_step),
    "eighth order": (
        0.0,
        (1.0,),
        [(1.0, 1.0)] * 8,
        lambda t: 1 - math.exp(-t) * sum(t**k / math.factorial(k) for k in range(8)),
    ),
}


@pytest.mark.parametrize("name", STEPS)
def test_a_pulse_between_scans_gives_the_closed_form(name):
    delay, numerator, factors, step = STEPS[name]
    emulator = exact(delayed_ratio(delay, numerator, *factors))
    moves = {0.123: 1.0, 2.071: -1.0}
    for time in sorted([*moves, *(0.1 * scan for scan in range(80))]):
        emulator.advance_to(time)
        if time in moves:
            emulator.operate({"out": emulator.output + moves[time]})
        expected = sum(size * step(time - at - delay) for at, size in moves.items() if time > at + delay)
        assert emulator.true_pv - 50 == pytest.approx(expected, abs=1e-9)


def test_each_numerator_term_has_its_own_dead_time():
    emulator = exact(Transfer(((1.0, (1.0,)), (2.55, (-1.0,))), ((0.5, (1.0, 0.0)),)))
    emulator.write({"out": 51})
    assert [run(emulator, 1) - 50 for _ in range(3)] == pytest.approx([0.5, 1.5, 1.55])


@pytest.mark.parametrize("scan", [0.01, 0.1, 1.0])
def test_a_delay_in_the_denominator_follows_the_method_of_steps(scan):
    emulator = exact(Transfer(((4.0, (0.6,)),), ((0.0, (1.0, 0.0)), (0.8, (0.2,)))), scan=scan)
    emulator.write({"out": 51})
    for t in range(1, 12):
        emulator.advance_to(4 + t)
        terms = [(-0.2) ** k * max(t - 0.8 * k, 0) ** (k + 1) / math.factorial(k + 1) for k in range(20)]
        assert emulator.true_pv - 50 == pytest.approx(0.6 * sum(terms), abs=2e-5)


def test_an_expression_plant_starts_in_manual_at_rest_with_no_gains():
    emulator = exact()
    assert run(emulator, 10) == 50
    assert emulator.manual
    assert (emulator.output, emulator.setpoint, emulator.gains.kc) == (50, 50, 0)


def test_setpoint_and_output_place_its_operating_point():
    emulator = exact(setpoint=20, output=5)
    emulator.write({"out": 6})
    assert run(emulator, 300) == pytest.approx(22)


def test_an_initial_offset_starts_it_away_from_rest():
    emulator = exact(delayed_ratio(2.0, (1.0,), (1.0, 0.0)), initial_offset=0.5, initial_offset_time=6)
    assert (emulator.time, emulator.output) == (0, 50)
    assert emulator.true_pv == pytest.approx(52)
    assert run(emulator, 10) == pytest.approx(53)


def test_a_runaway_stays_finite():
    emulator = exact(delayed_ratio(0.0, (1.0,), (0.1, -1.0)))
    emulator.write({"out": 51})
    assert 1e12 < run(emulator, 1000) < math.inf


@pytest.mark.parametrize(
    ("transfer", "cause"),
    [
        (delayed_ratio(0.0, (1.0, 0.0)), "more zeros than poles"),
        (delayed_ratio(-1.0, (1.0,)), "negative dead time"),
        (delayed_ratio(1e9, (1.0,)), "dead time of more than"),
        (delayed_ratio(0.0, (1.0,), (0.0,)), "denominator is zero"),
        (delayed_ratio(0.0, (math.inf,)), "not finite"),
        (delayed_ratio(0.0, (1.0,), *[(1.0, 1.0)] * 41), "order 41"),
        (Transfer(((0.0, (1.0,)),), ((0.0, (1.0, 1.0)), (1.0, (0.5, 0.0)))), "highest power"),
        (Transfer(((0.0, (1.0,)),), ((0.0, (1.0, 1.0)), (1e-6, (0.5,)))), "too short"),
    ],
)
def test_a_plant_that_cannot_be_simulated_is_refused(transfer, cause):
    with pytest.raises(ValueError, match=f"emulator.plant: .*{cause}"):
        exact(transfer)
