"""Builds emulators for the tests."""

import tomllib
from typing import Any

from drivers.config import DeviceConfig
from drivers.device import Values
from drivers.line.config import LineConfig
from firmware_sim.config import EmulatorConfig
from firmware_sim.emulator import Emulator
from firmware_sim.transfer import Transfer, delayed_ratio
from tests.support.places import ROOT

CONFIGS = ROOT / "configs"
LAG = delayed_ratio(0.0, (2.0,), (10.0, 1.0))
UNITY = delayed_ratio(0.0, (1.0,))
NO_RESPONSE = delayed_ratio(0.0, (0.0,))


def loop_file(name: str) -> dict[str, Any]:
    return tomllib.loads((CONFIGS / f"{name}.toml").read_text(encoding="utf-8"))


def shipped(name: str, **settings: Any) -> Emulator:
    """A rig behind the registers of its loop file, without noise unless asked."""
    loop = loop_file(name)
    return Emulator(
        EmulatorConfig(**{**loop["emulator"], "noise": 0.0, **settings}),
        DeviceConfig.model_validate(loop["device"]),
        sample_time=loop["sample_time"],
        pv_range=loop["limits"]["pv"],
        out_range=loop["limits"]["out"],
    )


def exact(
    transfer: Transfer | None = LAG, *, scan: float = 0.1, pid: dict[str, Any] | None = None, **settings: Any
) -> Emulator:
    """A plant at PV 50 and output 50, behind a device that rounds nothing that is written."""
    extra = ("heartbeat", "fault", "uptime")
    return Emulator(
        EmulatorConfig(**({"plant": "given"} if transfer else {"noise": 0.0}), **settings),
        LineConfig(url="serial:///unused", pid=pid or {}, extra_signals=extra),
        sample_time=scan,
        pv_range=(0, 100),
        out_range=(0, 100),
        transfer=transfer,
    )


def run(emulator: Emulator, seconds: float) -> float:
    """Run on, and return the true PV."""
    emulator.advance_to(emulator.time + seconds)
    return emulator.true_pv


def write_each(emulator: Emulator, *writes: Values, pause: float = 0.0) -> None:
    for values in writes:
        emulator.write(values)
        run(emulator, pause)


def readings(emulator: Emulator, scans: int) -> list[float]:
    taken = []
    for _ in range(scans):
        run(emulator, emulator.scan_time)
        taken.append(emulator.read()["pv"])
    return taken
