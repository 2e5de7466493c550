import math
import subprocess
import sys
from typing import Any

import pytest
from pydantic import ValidationError

from drivers.config import DeviceConfig
from drivers.url import Endpoint, parse_url
from tests.drivers.support import SCATTERED

MODBUS = {"url": "modbus-tcp://127.0.0.1", "registers": SCATTERED}


@pytest.mark.parametrize(
    ("url", "endpoint"),
    [
        ("modbus-tcp://localhost", Endpoint("modbus-tcp", host="localhost", port=502)),
        ("modbus-rtu-tcp://[::1]:4001/", Endpoint("modbus-rtu-tcp", host="::1", port=4001)),
        ("modbus-rtu://com3", Endpoint("modbus-rtu", path="COM3", baud=19200)),
        ("serial:///dev/ttyACM0", Endpoint("serial", path="/dev/ttyACM0", baud=115200)),
        (
            "modbus-ascii:///dev/my%20port?baud=9600&parity=e&bytesize=7&stopbits=2",
            Endpoint("modbus-ascii", path="/dev/my port", baud=9600, parity="E", bytesize=7, stopbits=2),
        ),
    ],
)
def test_urls(url: str, endpoint: Endpoint) -> None:
    assert parse_url(url) == endpoint


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("127.0.0.1:502", "not a URL"),
        ("modbus_tcp://localhost", "did you mean 'modbus-tcp'"),
        ("modbus-tcp://", "expected modbus-tcp://HOST"),
        ("modbus-tcp://localhost:70000", "port from 1 to 65535"),
        ("modbus-tcp://localhost:0", "port from 1 to 65535"),
        ("modbus-tcp://localhost?unit=2", "no path, options"),
        ("modbus-tcp://127..0.1", "not a host name"),
        ("modbus-rtu://dev/ttyUSB0", "modbus-rtu:///dev/ttyUSB0"),
        ("modbus-rtu://COM3?baudrate=9600", "did you mean 'baud'"),
        ("modbus-rtu://COM3?baud=fast", "baud must be a whole number"),
        ("modbus-rtu://COM3?baud=9600&baud=300", "given twice"),
        ("modbus-rtu://COM3?parity=X", "parity must be N or E or O"),
        ("modbus-rtu://COM3?bytesize=7", "needs bytesize=8"),
    ],
)
def test_bad_urls(url: str, cause: str) -> None:
    with pytest.raises(ValueError, match=cause):
        DeviceConfig.for_table({"url": url}).check_url(url)


@pytest.mark.parametrize(
    ("registers", "cause"),
    [
        ({"pv": {"address": 65536}}, "from 0 to 65535"),
        ({"pv": {"address": 65535, "type": "float32"}}, "past the last address"),
        ({"pv": {"address": True}}, "valid integer"),
        ({"pv": {"address": 0, "scale": "0.1"}}, "valid number"),
        ({"pv": {"address": 0, "scale": 0}}, "must not be zero"),
        ({"pv": {"address": 0, "word_order": "LITTLE"}}, "'big' or 'little'"),
        ({"pv": {"address": 0, "adress": 0}}, "Extra inputs"),
        ({"pv": {"address": 0, "table": "coil"}}, "holds single bits"),
        ({"pv": {"address": 1, "type": "float32"}}, r"pv \(addresses 1 to 2\) and sp \(address 2\) overlap"),
        ({"out": {"address": 4, "table": "input"}}, "out must be writable"),
        ({"mode": {"address": 6, "manual": 1, "auto": 1}}, "different codes"),
        ({"mode": {"address": 6, "table": "coil", "manual": 2, "auto": 0}}, "manual code 2 does not fit"),
        ({"mode": {"address": 6, "table": "discrete", "manual": 1, "auto": 0}}, "mode must be writable"),
    ],
)
def test_bad_registers(registers: dict[str, Any], cause: str) -> None:
    with pytest.raises(ValidationError, match=cause):
        DeviceConfig.model_validate(MODBUS | {"registers": SCATTERED | registers})


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"registers": None}, "needs the table"),
        ({"url": "serial://COM3"}, "names its signals itself"),
        ({"extra_signals": ["b"]}, "is for serial:// rigs"),
        ({"unit": 256}, "from 0 to 255"),
        ({"unit": 0, "url": "modbus-rtu://COM3"}, "every device on the line"),
        ({"timeout": 0}, "above 0"),
        ({"timeout": math.nan}, "finite"),
        ({"timeout": True}, "valid number"),
        ({"pid": {"p": "band_percent"}}, "needs span"),
        ({"pid": {"scan_time": -1}}, "greater than zero"),
    ],
)
def test_bad_settings(settings: dict[str, Any], cause: str) -> None:
    with pytest.raises(ValidationError, match=cause):
        DeviceConfig.model_validate(MODBUS | settings)


def test_signals_of_a_modbus_device() -> None:
    registers = SCATTERED | {"out": {"address": 4, "volatile": True}, "pv": {"address": 4, "table": "input"}}
    config = DeviceConfig.model_validate(MODBUS | {"registers": registers})
    assert config.signals == set(SCATTERED)
    assert [signal for signal in config.signals if not config.describe(signal).wears_out] == ["out"]
    assert DeviceConfig.model_validate_json(config.model_dump_json()) == config


def test_signals_of_a_serial_rig() -> None:
    config = DeviceConfig.model_validate({"url": "serial://COM3", "extra_signals": ["fault"]})
    assert config.signals == {*SCATTERED, "d", "fault"}
    assert not config.describe("p").wears_out


def test_no_transport_is_loaded_until_a_device_is_opened() -> None:
    code = "import sys, drivers.driver; print(*{'pymodbus', 'serial'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""
