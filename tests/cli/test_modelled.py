"""`hil design --plant` and `hil simulate`."""

import pytest

from hil.workflows import shipped_loop_files
from tests.support.command import hil

BOILER = (
    "--plant",
    "K*(1-B*s)/(1+T*s)^3",
    "--vary",
    "K=0.68:0.92",
    "--vary",
    "B=6.375:8.625",
    "--vary",
    "T=23.375:31.625",
)


def test_the_harmonic_rule_on_the_papers_family():
    keys = ("--set", "level=0.65", "--set", "gain_margin_db=18")
    result = hil("design", *BOILER, "--method", "harmonic", *keys, "--json").json
    assert (result["pid"]["kc"], result["pid"]["ti"]) == pytest.approx((0.2473, 25.06), rel=0.02)
    assert result["circle"]["radius"] == pytest.approx(0.1631, rel=0.02)
    assert result["setpoint"]["overshoot"] == pytest.approx(result["predicted"]["overshoot"], abs=0.05)
    assert len(result["members"]) == 27


def test_a_fixed_rule_is_held_only_to_stability_and_to_what_was_typed():
    flags = ("design", "--plant", "1/(s+1)^3", "--method", "ziegler-nichols", "--json")
    free, held = hil(*flags), hil(*flags, "--max-sensitivity", "1.6")
    assert (free.code, free.json["pid"]["kc"]) == (0, pytest.approx(4.8))
    assert free.json["margins"]["peak_sensitivity"] > 2
    assert (held.code, "pid" in held.json) == (5, False)
    keys = ("--set", "level=0.65", "--set", "gain_margin_db=4")
    assert "not stable" in hil("design", *BOILER, "--method", "harmonic", *keys, "--json").json["reason"]


def test_a_loop_file_names_the_device():
    result = hil(
        "design", "--plant", "2*exp(-5*s)/(40*s+1)", "--loop", shipped_loop_files()["tank"], "--json"
    ).json
    assert result["registers"]["p"] == result["pid"]["kc"]
    assert (result["style"], result["setpoint"]["overshoot"] <= 10.01) == ("balanced", True)


@pytest.mark.parametrize("name", ["plot.png", "plot.svg"])
def test_simulate_gives_the_worst_member_and_draws(name, tmp_path):
    gains = ("--kc", "0.461159", "--ti", "5.828427", "--b", "0.292893")
    ended = hil(
        "simulate", "--plant", "K*exp(-s)/s", "--vary", "K=0.5:1", *gains, "--plot", tmp_path / name, "--json"
    )
    nominal = ended.json["members"][-1]
    assert (nominal["setpoint"]["iae"], nominal["load"]["ise"]) == pytest.approx((4.1213, 17.6464), rel=1e-3)
    assert ended.json["setpoint"]["overshoot"] > 3 > nominal["setpoint"]["overshoot"]
    assert ended.json["margins"]["gain"] == nominal["margins"]["gain"]
    assert (tmp_path / name).stat().st_size > 20_000


def test_simulate_says_where_the_loop_is_unstable():
    ended = hil("simulate", "--plant", "K*exp(-s)/s", "--vary", "K=1:2", "--kc", "1")
    assert "not stable at 4 of 9 plants, such as K=1.625" in ended.out


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ((), "either --plant or --run"),
        (("--plant", "s^2/(s+1)"), "improper"),
        (("--plant", "K/(s+1)"), "'K' has no value"),
        (("--plant", "K/(s+1)", "--vary", "K=1-2"), "NAME=LOW:HIGH"),
        (("--plant", "K/(s+1)", "--vary", "K=nan:2"), "finite"),
        (("--plant", "exp(-L*s)/(s+1)", "--vary", "L=-1:1"), "with L=-1"),
        (("--plant", "1/(s+1)", "--plot", "picture.bmp"), ".png"),
        (("--plant", "1/(s+1)", "--scan-time", "-1"), "scan_time"),
    ],
)
def test_bad_flags_are_refused_with_the_cause(flags, cause):
    ended = hil("design", *flags, "--json")
    assert ended.code == 2
    assert cause in ended.json["reason"]


def test_a_gain_margin_without_end_is_shown_as_infinite():
    arguments = "simulate", "--plant", "1/(s+1)", "--kc", 1, "--ti", 1
    (row,) = (line for line in hil(*arguments).out.splitlines() if "gain, as a factor" in line)
    assert row.split()[-1] == "infinite"
    assert hil(*arguments, "--json").json["margins"]["gain"] is None  # JSON has no infinity
