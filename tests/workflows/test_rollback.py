"""Rolling back on a block that multiplies its integral by the gains, where hil may not switch to manual."""

import pytest

from drivers.device import gains_in
from hil.store.history import Entry, History
from hil.store.home import Home, loop_key
from hil.workflows.inputs import open_loop
from hil.workflows.live.emulation import build_emulator
from tests.drivers.profiles.devices import profile_tables, quick_loop
from tests.support.command import hil, serving, write_toml


@pytest.mark.parametrize(("mode", "code", "gain"), [("manual", 0, 0.2), ("auto", 2, 0.4)])
def test_it_needs_a_loop_that_is_already_in_manual(tmp_path, mode, code, gain):
    plant = build_emulator(quick_loop("openplc", emulator={"mode": mode}))
    found = gains_in(plant.read())
    with serving(plant) as url:
        tables = profile_tables(
            "openplc", sample_time=0.05, device={"url": url}, experiment={"excite": "setpoint"}
        )
        file = write_toml(tmp_path / "loop.toml", tables)
        before = found | {"p": found["p"] / 2}
        change = Entry(who="a", loop="oven", action="apply", run="r", before=before, after=found)
        History(Home.default().of_loop(loop_key(open_loop(file)))).append(change)
        ended = hil("rollback", file, "--yes")
    assert (ended.code, abs(plant.read()["p"])) == (code, pytest.approx(gain)), ended.err
