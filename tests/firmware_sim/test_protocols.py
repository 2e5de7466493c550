"""Literal requests and replies, with no port between."""

import random
from functools import reduce
from operator import xor

import pytest

from firmware_sim.faults import Fault
from firmware_sim.servers import modbus
from firmware_sim.servers.line import LineResponder
from firmware_sim.servers.modbus import ModbusResponder
from firmware_sim.servers.tables import Tables
from tests.firmware_sim.bench import exact, shipped

RTU_READ = bytes.fromhex("01 04 0000 0002 71CB")


def responder(emulator, scheme="modbus-tcp"):
    return ModbusResponder(Tables(emulator, emulator.device), scheme, unit=1)


def over_tcp(pdu, unit=1):
    data = bytes.fromhex(pdu)
    return bytes([0x12, 0x34, 0, 0, 0, len(data) + 1, unit]) + data


def line(body):
    return f"{body}*{reduce(xor, body.encode()):02X}\n".encode()


@pytest.mark.parametrize(
    ("rig", "request_pdu", "reply_pdu"),
    [
        ("tank", "04 0000 0002", "04 04 4248 0000"),
        ("tank", "03 000A 0004", "03 08 0000 4248 1356 0000"),
        ("tank", "03 0000 0001", "83 02"),
        ("tank", "03 0016 0002", "83 02"),
        ("tank", "03 000A 0000", "83 03"),
        ("tank", "03 000A 007E", "83 03"),
        ("tank", "03 000A", "83 03"),
        ("tank", "06 000D 0007", "86 03"),
        ("tank", "10 000E 0002 04 BF80 0000", "90 03"),
        ("tank", "10 000E 0002 02 3F80", "90 03"),
        ("tank", "2B 0E 01 00", "AB 01"),
        ("level", "06 0001 0000", "86 02"),
        ("conveyor", "01 0000 0001", "01 01 00"),
        ("conveyor", "02 0000 0001", "82 02"),
        ("conveyor", "05 0000 1234", "85 03"),
    ],
)
def test_modbus_reads_and_refusals(rig, request_pdu, reply_pdu):
    emulator = shipped(rig)
    before = emulator.read()
    assert responder(emulator).respond(over_tcp(request_pdu)) == [over_tcp(reply_pdu)]
    assert emulator.read() == before


@pytest.mark.parametrize(
    ("rig", "request_pdu", "signal", "value"),
    [
        ("tank", "10 000A 0002 04 0000 4270", "sp", 60),
        ("tank", "06 000E 4000", "p", 2),
        ("level", "06 0004 0002", "mode", 1),
        ("conveyor", "05 0000 FF00", "mode", 1),
        ("conveyor", "0F 0000 0001 01 01", "mode", 1),
    ],
)
def test_modbus_writes(rig, request_pdu, signal, value):
    emulator = shipped(rig)
    echo = bytes.fromhex(request_pdu)[:5].hex()
    assert responder(emulator).respond(over_tcp(request_pdu)) == [over_tcp(echo)]
    assert emulator.read()[signal] == value


def test_a_third_mode_has_a_code_of_its_own():
    emulator = shipped("tank", faults=[{"kind": "operator", "signal": "mode", "value": -1}])
    assert responder(emulator).respond(over_tcp("03 000D 0001")) == [over_tcp("03 02 0002")]


def test_another_unit_gets_a_gateway_error_over_tcp_and_silence_on_a_line():
    emulator = shipped("tank")
    assert responder(emulator).respond(over_tcp("04 0000 0002", unit=2)) == [over_tcp("84 0B", unit=2)]
    assert responder(emulator, "modbus-ascii").respond(b":020400000002F8\r\n") == []


def test_requests_may_be_split_or_joined():
    device, stream = responder(shipped("tank")), over_tcp("03 000D 0001") * 2
    assert device.respond(stream[:9]) == []
    assert device.respond(stream[9:]) == [over_tcp("03 02 0000")] * 2


def test_rtu_ignores_a_bad_checksum_and_starts_afresh_after_silence(monkeypatch):
    monkeypatch.setattr(modbus, "RTU_SILENCE", -1.0)
    device = responder(shipped("tank"), "modbus-rtu")
    assert device.respond(RTU_READ[:-1] + b"\x00") == []
    assert device.respond(RTU_READ[:3]) == []
    assert device.respond(RTU_READ)[0][:7] == bytes.fromhex("01 04 04 4248 0000")


@pytest.mark.parametrize("scheme", ["modbus-tcp", "modbus-rtu", "modbus-ascii", "serial"])
def test_line_noise_changes_nothing(scheme):
    emulator, noise = shipped("tank"), random.Random(0)
    device = LineResponder(emulator) if scheme == "serial" else responder(emulator, scheme)
    for _ in range(500):
        device.respond(noise.randbytes(noise.randrange(1, 40)))
        if noise.random() < 0.5:
            device.forget()
    assert emulator.writes == []


def test_get_lists_every_signal_but_the_heartbeat():
    emulator = exact()
    device = LineResponder(emulator)
    assert device.respond(b"7 GET*41\n") == [
        line("7 OK pv=50 sp=50 out=50 mode=1 p=0 i=0 d=0 fault=0 uptime=0")
    ]
    emulator.inject(Fault(kind="sensor_nan"))
    assert b" pv=nan " in device.respond(line("8 GET"))[0]


def test_six_digits_read_back_equal():
    device = LineResponder(exact())
    assert device.respond(line("a SET p=1.23457e-05 i=98765.4")) == [line("a OK")]
    assert b" p=1.23457e-05 i=98765.4 " in device.respond(line("b GET"))[0]


@pytest.mark.parametrize(
    "command",
    ["SET sp=60 p=-1", "SET sp=60 q=1", "SET sp=60 out=nan", "SET sp=1e999", "SET pv=1", "SET", "PUT", ""],
)
def test_a_bad_command_gets_an_error_and_changes_nothing(command):
    emulator = exact()
    (reply,) = LineResponder(emulator).respond(line(f"9 {command}"))
    assert reply.startswith(b"9 ERR ")
    assert emulator.setpoint == 50


def test_a_bad_checksum_or_an_overlong_line_gets_no_answer():
    device = LineResponder(exact())
    assert device.respond(b"7 GET*42\n7 GET\n") == []
    assert device.respond(line("7 GET" + " " * 247)) == []
    assert device.respond(b"x" * 5000) == []
    assert device.respond(line("7 GET")) == []
    assert len(device.respond(line("7 GET" + " " * 246))) == 1
