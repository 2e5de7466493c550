"""The deployed gains must suit the belt at every flow. The fixture comes with hil."""

import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from pymodbus.client import ModbusTcpClient

HERE = Path(__file__).parent
GAINS = tomllib.loads((HERE / "gains.toml").read_text("utf-8"))
PV, SETPOINT, KP = 100, 102, 106  # holding registers; Ki and Kd follow Kp
FLOAT = ModbusTcpClient.DATATYPE.FLOAT32


def write(client, address, *values):
    words = client.convert_to_registers(list(values), FLOAT, word_order="little")
    assert not client.write_registers(address, words).isError()


def read(client, address):
    words = client.read_holding_registers(address, count=2).registers
    return client.convert_from_registers(words, FLOAT, word_order="little")


@pytest.mark.parametrize("flow", [30, 50, 70])
def test_a_step_settles_with_little_overshoot(emulated_plant, flow):
    belt = emulated_plant("twin.toml")
    with ModbusTcpClient(belt.host, port=belt.port) as client:
        kc, ti, td = GAINS["kc"], GAINS["ti"], GAINS["td"]
        write(client, KP, kc, kc / ti, kc * td)  # this controller has the parallel form
        write(client, SETPOINT, flow)
        belt.advance(600)

        write(client, SETPOINT, flow + 5)
        assert max(sample.pv for sample in belt.advance(150)) < flow + 5.75
        assert read(client, PV) == pytest.approx(flow + 5, abs=0.5)


def test_the_gains_meet_the_goal():
    flags = [f"--{name}={value}" for name, value in GAINS.items()]
    ended = subprocess.run([sys.executable, "-m", "hil", "verify", HERE / "twin.toml", *flags])
    assert ended.returncode == 0
