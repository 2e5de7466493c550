"""Two loops that interact are tuned one after the other, and both tunings must then hold together."""

import numpy as np
import pytest

from firmware_sim.faults import Fault
from hil.model.pid import Pid
from hil.workflows.live.emulation import build_emulator
from tests.support.plants import on_truth, plant_of, rig_loop, tuned

FIRST, SECOND = "dryer", "dryer-outlet"
OTHER = {FIRST: SECOND, SECOND: FIRST}
# The goal is 1.6. The first loop was tuned beside a slower neighbour, so it may lose some margin.
TRUE_MS_LIMIT = 2.0
SETPOINT_STEP, LOAD = 3.0, 5.0
WINDOW, WINDOWS = 200, 4  # seconds, which are 3 to 5 ultimate periods; and how many are watched
DECAY = 0.5  # of the largest error, from one window to the next
SETTLED = 0.01  # of the largest error

each_loop = pytest.mark.parametrize("file", [FIRST, SECOND])


@pytest.fixture(scope="module")
def new_gains(tmp_path_factory):
    """As each controller holds them. The first is tuned beside the found gains of the second."""
    gains = {}
    for seed, file in enumerate((FIRST, SECOND), 1):
        neighbour = {"gains": gains[FIRST]} if gains else {}
        loop = rig_loop(file, emulator={"seed": seed, "neighbour": neighbour})
        run, emulator = tuned(loop, tmp_path_factory.mktemp(file), apply=True)
        assert run.status == "applied", f"{file}: {run.reason}"
        assert not emulator.manual
        gains[file] = emulator.gains._asdict()
    return gains


def both_retuned(file, gains):
    keys = {"noise": 0.0, "gains": gains[file], "neighbour": {"gains": gains[OTHER[file]]}}
    return build_emulator(rig_loop(file, emulator=keys))


@each_loop
def test_each_loop_is_robust_with_the_other_closed(file, new_gains):
    emulator = both_retuned(file, new_gains)
    truth = on_truth(Pid(**new_gains[file]), plant_of(emulator.linearised()), emulator.scan_time)
    assert truth.max_sensitivity <= TRUE_MS_LIMIT


@each_loop
@pytest.mark.parametrize("upset", ["setpoint", "load"])
def test_both_measurements_return_with_a_decaying_swing(file, upset, new_gains):
    emulator, errors = both_retuned(file, new_gains), []
    neighbour = emulator.rig.neighbour
    if upset == "setpoint":
        emulator.write({"sp": emulator.setpoint + SETPOINT_STEP})
    else:
        emulator.inject(Fault(kind="load", value=LOAD))
    for second in range(WINDOWS * WINDOW):
        emulator.advance_to(second)
        errors.append((emulator.true_pv - emulator.setpoint, neighbour.pv - neighbour.setpoint))
    for peaks in np.abs(errors).reshape(WINDOWS, WINDOW, 2).max(axis=1).T:
        assert peaks[0] > 0.1  # the upset reaches both zones
        assert all(peaks[1:] <= np.maximum(DECAY * peaks[:-1], SETTLED * peaks[0])), peaks
        assert peaks[-1] <= SETTLED * peaks[0], peaks
