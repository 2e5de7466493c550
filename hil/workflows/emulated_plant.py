"""An emulated plant that a test works by hand, while a client of its own talks to it."""

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import unquote, urlsplit

from drivers.device import AUTO, MANUAL, Signal, Values
from firmware_sim.background import BackgroundServer
from firmware_sim.emulator import Emulator
from firmware_sim.faults import Fault, FaultKind
from firmware_sim.firmware import WriteRefused
from firmware_sim.serve import ServeError
from firmware_sim.wiring import private_url
from hil.config.gains import Rounding
from hil.config.given_gains import TypedGains
from hil.config.loop_file import Loop
from hil.config.toml_file import validated
from hil.design.gate import DoesNotFitError
from hil.errors import InputError
from hil.model.pid import Pid
from hil.workflows import shipped_loop_files
from hil.workflows.inputs import open_loop
from hil.workflows.live.emulation import at_emulated_scales, build_emulator

_Result = TypeVar("_Result")

_MOST_SCANS = 2_000_000  # in one call
_SCANS_AT_ONCE = 2_000  # between which clients are answered, and Ctrl-C is heard


@dataclass(frozen=True)
class Sample:
    """The truth at one moment: `pv` has no noise and no sensor fault in it."""

    time: float
    pv: float
    setpoint: float
    output: float
    manual: bool


def _sample(emulator: Emulator) -> Sample:
    return Sample(emulator.time, emulator.true_pv, emulator.setpoint, emulator.output, emulator.manual)


class EmulatedPlant:
    """A plant and its controller, served from a background thread. `emulated_plant` makes one.

    A value that cannot be used raises `hil.InputError`, and changes nothing.
    """

    def __init__(self, loop: Loop, server: BackgroundServer, *, real_time: bool) -> None:
        self._loop, self._server, self._real_time = loop, server, real_time
        self.url: str = server.url
        self.unit: int = loop.device.unit
        self.scan_time: float = server.call(lambda emulator: emulator.scan_time)

    @property
    def host(self) -> str:
        return self._address[0]

    @property
    def port(self) -> int:
        return self._address[1]

    @property
    def _address(self) -> tuple[str, int]:
        parts = urlsplit(self.url)
        if not (parts.hostname and parts.port):
            raise InputError(f"{self.url} has no host or port; use serial_port")
        return parts.hostname, parts.port

    @property
    def serial_port(self) -> str:
        """The path of the pseudo-terminal. Open it with no parity."""
        if not (path := urlsplit(self.url).path):
            raise InputError(f"{self.url} is no serial port; use host and port, or a serial protocol")
        return unquote(path)

    @property
    def truth(self) -> Sample:
        return self._call(_sample)

    @property
    def gains(self) -> Pid:
        """Those that the controller runs, in the inner form."""
        return Pid(*self._call(lambda emulator: emulator.gains))

    @property
    def conditions(self) -> tuple[str, ...]:
        return self._call(lambda emulator: emulator.conditions)

    @property
    def writes(self) -> list[tuple[float, str, float]]:
        """What clients have written, as time, signal and value."""
        return self._call(lambda emulator: [*emulator.writes])

    def advance(self, seconds: float) -> list[Sample]:
        """Let plant time pass, and return the truth at each scan time, the last at the end.

        In real time this waits, and the samples are as often as the plant was seen to move.
        """
        longest = _MOST_SCANS * self.scan_time
        if not (isinstance(seconds, int | float) and 0 <= seconds <= longest):
            raise InputError(f"seconds: it must be a number from 0 to {longest:g}, not {seconds!r}")
        if not self._server.is_running:
            raise InputError("the plant is closed")
        start, samples = self.truth.time, list[Sample]()
        if self._real_time:
            while self._server.is_running and (not samples or samples[-1].time < start + seconds):
                time.sleep(0.01)
                if (now := self.truth).time > (samples[-1].time if samples else start):
                    samples.append(now)
            return samples
        scans = math.ceil(seconds / self.scan_time - 1e-9)

        def run_some(emulator: Emulator) -> None:
            for scan in range(len(samples), min(len(samples) + _SCANS_AT_ONCE, scans)):
                emulator.advance_to(start + min((scan + 1) * self.scan_time, seconds))
                samples.append(_sample(emulator))

        while len(samples) < scans:
            self._call(run_some)
        return samples

    def set_setpoint(self, setpoint: float) -> None:
        self._operate({"sp": setpoint})

    def set_manual(self, output: float | None = None) -> None:
        """The output stays where it is unless given."""
        self._operate({"mode": MANUAL} if output is None else {"mode": MANUAL, "out": output})

    def set_auto(self) -> None:
        self._require_pid()
        self._operate({"mode": AUTO})

    def set_gains(
        self, kc: float, ti: float = math.inf, td: float = 0.0, b: float | None = None, c: float | None = None
    ) -> None:
        """In the inner form; the device rounds them. Weights that are not given stay. There is no bump."""
        self._require_pid()
        present = self.gains
        weights = present.b if b is None else b, present.c if c is None else c
        pid = TypedGains.checked(Pid(kc, ti, td, *weights))
        try:
            registers = Rounding(self._loop.device).registers(pid)
        except DoesNotFitError as error:
            raise InputError(f"the gains do not fit the device: {error}") from None
        for weight in ("b", "c"):
            if weight not in registers and asdict(pid)[weight] != (fixed := asdict(present)[weight]):
                raise InputError(f"{weight}: the device has no register for it, and runs {fixed:g}")
        self._call(lambda emulator: emulator.retune(registers))

    def set_condition(self, name: str) -> None:
        self._call(lambda emulator: emulator.set_condition(name))

    def inject(
        self,
        kind: FaultKind,
        value: float | None = None,
        *,
        after: float = 0.0,
        duration: float | None = None,
        signal: Signal | None = None,
    ) -> None:
        """A fault that starts `after` so many plant seconds. Without a duration it stays for good."""
        if not (isinstance(after, int | float) and 0 <= after < math.inf):
            raise InputError(f"after: it must be a number of seconds, zero or more, not {after!r}")
        keys = {"kind": kind, "value": value, "duration": duration, "signal": signal}
        self._call(lambda emulator: emulator.inject(validated(Fault, keys | {"at": emulator.time + after})))

    def close(self) -> None:
        """The fixture does this when the test ends. The truth can still be read."""
        self._server.close()

    def _require_pid(self) -> None:
        if not self._loop.device.has_pid:
            raise InputError(
                f"{self._loop.device.title} has no PID: the client under test must work its output"
            )

    def _operate(self, values: Values) -> None:
        for signal, value in values.items():
            if not isinstance(value, int | float):
                raise InputError(f"{signal}: it must be a number, not {value!r}")
        self._call(lambda emulator: emulator.operate(values))

    def _call(self, action: Callable[[Emulator], _Result]) -> _Result:
        try:
            return self._server.call(action)
        except (ValueError, WriteRefused) as error:
            raise InputError(str(error)) from None


def _load(name: str | PathLike[str], folder: Path, changes: Mapping[str, Any]) -> Loop:
    rigs = shipped_loop_files()
    places = [rigs[name]] if isinstance(name, str) and name in rigs else [folder / name, Path(name)]
    path = next((place for place in places if place.exists()), None)
    if path is None:
        raise InputError(
            f"{str(name)!r} is no rig, and no file beside the test or in the working folder; "
            f"the rigs are {', '.join(rigs)}"
        )
    loop = open_loop(path)
    if not changes:
        return loop
    table = dict(loop.emulator or {})
    if {"rig", "plant", "plants"} & set(changes):
        table = {key: value for key, value in table.items() if not key.startswith(("rig", "plant"))}
    for key, outranking in (("noise", "plant_noises"), ("setpoint", "pv")):
        if key in changes:
            table.pop(outranking, None)
    return loop.model_copy(update={"emulator": table | dict(changes)})


def start_plant(name: str | PathLike[str], folder: Path, changes: dict[str, Any]) -> EmulatedPlant:
    """`name` is a rig's, or a loop file's. `changes` are the fixture's keywords."""
    protocol, real_time = changes.pop("protocol", None), changes.pop("real_time", False)
    loop = _load(name, folder, changes)
    try:
        url, emulator = private_url(loop.device, protocol), build_emulator(loop)
        # The panel sets gains in the units that the firmware really has.
        device = loop.device.model_copy(update={"pid": emulator.device.pid})
        loop = at_emulated_scales(loop.with_device(device), emulator)
        return EmulatedPlant(loop, BackgroundServer(emulator, url, real_time=real_time), real_time=real_time)
    except (ServeError, ValueError) as error:
        raise InputError(str(error)) from None
