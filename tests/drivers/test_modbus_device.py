"""Which requests a read or a write becomes."""

import math
from collections.abc import Iterator

import pytest

from drivers.device import MANUAL, LinkError, RangeError, RejectedError, Values
from drivers.driver import Driver
from tests.drivers.peers import Memory, TcpPeer
from tests.drivers.support import SCATTERED_WORDS, drive

PACKED = {
    "out": {"address": 0, "scale": 0.01},
    "mode": {"address": 1, "manual": 54, "auto": 10},
    "d": {"address": 10, "type": "float32"},
    "p": {"address": 12, "type": "float32", "word_order": "little"},
    "i": {"address": 14, "type": "uint16", "scale": 0.1},
    "heartbeat": {"address": 15},
    "sp": {"address": 17},
    "pv": {"address": 30},
}


@pytest.fixture
def memory() -> Memory:
    return Memory("modbus-tcp", SCATTERED_WORDS)


@pytest.fixture
def url(memory: Memory) -> Iterator[str]:
    with TcpPeer("modbus-tcp", memory) as peer:
        yield peer.url


def test_read_takes_pv_first_mode_last_and_never_a_gap(url: str, memory: Memory) -> None:
    reading = drive(url, lambda device: device.read(), registers=PACKED)
    assert memory.pdus == ["03 00 1E 00 01", "03 00 0A 00 05", "03 00 11 00 01", "03 00 00 00 02"]
    assert set(reading.values) == set(PACKED) - {"heartbeat"}
    assert reading.time == 0.5


def test_write_gives_the_time_of_its_last_request(url: str) -> None:
    assert drive(url, lambda device: device.write({"sp": 1, "out": 2})) == 3.5


def test_read_after_write_equals_stored_as(url: str, memory: Memory) -> None:
    values: Values = {"p": 1.1, "i": 33.33, "d": 0.7, "out": 12.345, "sp": -4.6, "mode": MANUAL}

    async def use(device: Driver) -> None:
        await device.write(values)
        reading = await device.read()
        assert {name: reading[name] for name in values} == {
            name: device.config.stored_as(name, value) for name, value in values.items()
        }

    drive(url, use, registers=PACKED)
    assert memory.words[1] == 54


@pytest.mark.parametrize(
    ("values", "functions_and_addresses"),
    [
        ({"p": 1, "i": 1, "d": 1}, ["10 00 0A"]),
        ({"i": 1, "d": 1}, ["06 00 0E", "10 00 0A"]),
        ({"p": 1, "sp": 1, "d": 1}, ["10 00 0C", "06 00 11", "10 00 0A"]),
        ({"mode": MANUAL, "out": 1}, ["06 00 01", "06 00 00"]),
        ({"out": 1, "mode": MANUAL}, ["06 00 00", "06 00 01"]),
    ],
)
def test_writes_keep_their_order(
    url: str, memory: Memory, values: Values, functions_and_addresses: list[str]
) -> None:
    async def use(device: Driver) -> bool:
        await device.write(values)
        return device.config.writes_at_once(values)

    assert drive(url, use, registers=PACKED) == (len(functions_and_addresses) == 1)
    assert [pdu[:8] for pdu in memory.pdus] == functions_and_addresses


@pytest.mark.parametrize("bad", [{"out": 328}, {"p": math.nan}, {"i": -1}, {"mode": -1}, {"pv": 1}, {"b": 1}])
def test_one_bad_value_stops_the_whole_write(url: str, memory: Memory, bad: Values) -> None:
    with pytest.raises(RangeError, match=rf"^device.registers.{next(iter(bad))}: "):
        drive(url, lambda device: device.write({"sp": 1, **bad}), registers=PACKED)
    assert memory.pdus == []


def test_a_refusal_stops_the_rest_of_the_write(url: str, memory: Memory) -> None:
    memory.mishaps = ["86 03"]
    with pytest.raises(RejectedError, match=r"^device.registers.sp: .*exception 3"):
        drive(url, lambda device: device.write({"sp": 1, "out": 2}))
    assert len(memory.pdus) == 1


def test_function_16_replaces_a_refused_function_6(url: str, memory: Memory) -> None:
    memory.mishaps = ["86 01"]

    async def use(device: Driver) -> None:
        await device.write({"out": 5})
        await device.write({"out": 6})

    drive(url, use)
    assert memory.pdus == ["06 00 04 00 05", "10 00 04 00 01 02 00 05", "10 00 04 00 01 02 00 06"]


def test_function_6_is_kept_when_16_is_refused_too(url: str, memory: Memory) -> None:
    memory.mishaps = ["86 01", "90 01"]

    async def use(device: Driver) -> None:
        with pytest.raises(RejectedError):
            await device.write({"out": 5})
        await device.write({"out": 6})

    drive(url, use)
    assert memory.pdus[-1] == "06 00 04 00 06"


def test_a_busy_device_is_asked_again(url: str, memory: Memory) -> None:
    memory.mishaps = ["86 06"] * 3
    drive(url, lambda device: device.write({"out": 5}))
    assert memory.words[4] == 5


def test_a_device_that_stays_busy_is_given_up(url: str, memory: Memory) -> None:
    memory.mishaps = ["83 06"] * 10
    with pytest.raises(LinkError, match="stays busy"):
        drive(url, lambda device: device.read())
    assert len(memory.pdus) == 4


def test_a_silent_unit_behind_a_gateway_is_a_link_error(url: str, memory: Memory) -> None:
    memory.mishaps = ["86 0B"]
    with pytest.raises(LinkError, match=r"^device.unit: .*gateway got no reply"):
        drive(url, lambda device: device.write({"out": 5}))
