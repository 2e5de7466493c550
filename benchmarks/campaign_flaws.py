"""Controllers that are not what a loop file takes them for. A run has such a flaw from its start."""

from firmware_sim.wiring import registers_of
from hil.config.loop_file import Loop
from hil.errors import InputError
from hil.workflows.live.emulation import build_emulator
from tests.support.plants import merged


def _controller(**keys):
    return {"emulator": {"controller": keys}}


def _floor(loop, chance):
    floor = build_emulator(loop).output - chance.uniform(0.4, 0.7) * loop.limits.step
    return _controller(keeps={"out": {"range": [round(floor), 100]}})


def _whole_outputs(loop, chance):
    start = {"output": round(build_emulator(loop).output)} if loop.emulator.get("mode") == "manual" else {}
    return merged(_controller(keeps={"out": {"step": 1}}), {"emulator": start})


def _ramp(loop, chance):
    rate = chance.uniform(0.02, 0.1) / loop.sample_time
    return _controller(setpoint_ramp=rate, shows_working_setpoint=chance.random() < 0.3)


def _other_units(loop, chance):
    pid = loop.device.pid
    other_gain = {"p": "gain" if pid.p.startswith("band") else "band_units"}
    other_time = {"i": "seconds" if "minute" in pid.i else "minutes"}
    choices = [_controller(pid=keys) for keys in (other_gain, other_time, other_gain | other_time)]
    return chance.choice([changes for changes in choices if _can_start(_changed(loop, changes))])


def _can_start(loop):
    """In other units, the starting gains may not fit their registers."""
    try:
        build_emulator(loop)
    except InputError:
        return False
    return True


# A run must work with these.
ORDINARY = {
    "output floor": _floor,
    "whole outputs": _whole_outputs,
    "whole set-points": lambda loop, chance: {"device": {"registers": {"sp": {"type": "int16", "scale": 1}}}},
    "tracking": lambda loop, chance: {"emulator": {"setpoint_tracking": True}},
    "set-point ramp": _ramp,
    "gateway": lambda loop, chance: _controller(gateway_poll=chance.uniform(1.5, 3) * loop.sample_time),
    "slow scan": lambda loop, chance: _controller(pid={"scan_time": 2 * loop.sample_time}),
}
FLAWS = ORDINARY | {
    "integral reset": lambda loop, chance: _controller(integral_resets=True),
    "latched gains": lambda loop, chance: _controller(latched_gains=True),
    "other units": _other_units,
    "swapped words": lambda loop, chance: _controller(swapped_words=["p", "i"]),
    "hidden filter": lambda loop, chance: _controller(
        pid={"pv_filter": chance.uniform(4, 8) * loop.sample_time}
    ),
    "wrong cycle": lambda loop, chance: _controller(
        assumed_scan_time=chance.choice((0.4, 2.5)) * loop.sample_time
    ),
}


def flaws_for(loop):
    """Those that this device can have."""
    registers = registers_of(loop.device)
    unfit = set() if registers else {"whole set-points"}
    if not (registers and registers["p"].width == registers["i"].width == 2):
        unfit.add("swapped words")
    return [flaw for flaw in FLAWS if flaw not in unfit]


def with_flaw(loop, flaw, chance):
    return _changed(loop, FLAWS[flaw](loop, chance))


def _changed(loop, changes):
    return Loop.model_validate(merged(loop.model_dump(mode="json", exclude_none=True), changes))
