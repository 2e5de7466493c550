"""What a run works with. A workflow assembles it, and nothing below that knows what is real."""

import asyncio
import math
import sys
import time
from collections.abc import Callable
from concurrent.futures import Executor, Future
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol

from drivers.config import DeviceConfig
from drivers.device import DeviceError, LinkError, Reading
from drivers.driver import Driver, open_driver
from drivers.keeper import Keeper
from hil.config.loop_file import Loop
from hil.errors import InputError, UnreachableError
from hil.model.family import Member
from hil.store.home import Home, loop_key
from hil.store.lock import this_user

_SHORTEST_SLEEP = 0.5  # seconds; less is the time between reading two clocks
_SAME_SETPOINT = 0.1  # of limits.sp_step, for a precondition that compares two
_LONGEST_NAP = 0.2  # seconds between looks at a request to stop
ON_TIME = 1e-6  # seconds; a shorter wait may not move a clock at all


@dataclass
class StopRequest:
    """A flag, not a cancel: a cancel can be lost, and it could interrupt the restoring."""

    reason: str | None = None

    def set(self, reason: str) -> None:
        self.reason = self.reason or reason


class Notice(StopRequest):
    """That the system is about to end this process, whether or not the loop is back."""

    def __init__(self, now: Callable[[], float] = time.perf_counter) -> None:
        self._now, self._end = now, math.inf

    def give(self, reason: str, seconds: float) -> None:
        self._end = min(self._end, self._now() + seconds)
        self.set(reason)

    @property
    def time_left(self) -> float:
        """Infinite without a notice, and again once the process has outlived it."""
        return left if (left := self._end - self._now()) > 0 else math.inf


END_OF_PROCESS = Notice()


class Clock(Protocol):
    def now(self) -> float:
        """Plant time, in seconds."""

    async def sleep_until(self, moment: float, stop: StopRequest | None = None) -> None:
        """May return early once `stop` is set."""


def time_asleep() -> float:
    """Seconds that this computer has been suspended for, where `perf_counter` leaves them out."""
    if sys.platform == "linux":
        return time.clock_gettime(time.CLOCK_BOOTTIME) - time.clock_gettime(time.CLOCK_MONOTONIC)
    if sys.platform == "darwin":
        return time.clock_gettime(time.CLOCK_MONOTONIC_RAW) - time.clock_gettime(time.CLOCK_UPTIME_RAW)
    return 0.0


class RealClock:
    """It runs on while the computer sleeps, as the plant does."""

    def __init__(self) -> None:
        self._origin, self._asleep = time.perf_counter(), time_asleep()

    def now(self) -> float:
        if (slept := time_asleep() - self._asleep) > _SHORTEST_SLEEP:
            self._origin, self._asleep = self._origin - slept, self._asleep + slept
        return time.perf_counter() - self._origin

    async def sleep_until(self, moment: float, stop: StopRequest | None = None) -> None:
        await asyncio.sleep(0)
        while (left := moment - self.now()) > ON_TIME and not (stop and stop.reason):
            await asyncio.sleep(min(left, _LONGEST_NAP))


class Observer:
    """Hears how a run goes. Its methods must return at once."""

    def phase(self, name: str, progress: float) -> None:
        """`progress` runs from 0 to 1."""

    def sample(self, reading: Reading, time_left: float) -> None:
        """`time_left` is until the limit on duration."""

    def estimate(self, time_left: float) -> None:
        """Seconds that the run should yet take, from the latest sample. It comes once the plant is known."""

    def model(self, member: Member, fit_percent: float) -> None:
        """The latest fit at the operating point that is under test."""

    def band(self, lowest: float, highest: float) -> None:
        """In a trial: where the measurement of the latest sample was predicted to be."""

    def tell(self, line: str) -> None:
        """A remark for the user. It may come from any thread."""


class Connection:
    """A device as the code outside the guard has it: only for reading."""

    def __init__(self, config: DeviceConfig, now: Callable[[], float], keeper: Keeper | None = None) -> None:
        self._driver = driver = open_driver(config, now, keeper)
        self.read, self.inspect, self.close = driver.read, driver.inspect, driver.close

    @property
    def warnings(self) -> list[str]:
        return self._driver.warnings


@dataclass(kw_only=True)
class Caller:
    """What a way in brings to a run."""

    observer: Observer = field(default_factory=Observer)
    stop: StopRequest = field(default_factory=StopRequest)
    notice: Notice = field(default_factory=lambda: END_OF_PROCESS)
    who: str = field(default_factory=this_user)
    loop_file: str | None = None  # as the user has named it
    run_id: str | None = None  # for a caller that must know the id before the run begins
    # Asks the operator for a named condition. The future is done once it is confirmed.
    ask_for_condition: Callable[[str], Future[None]] | None = None


@dataclass
class Bench(Caller):
    loop: Loop
    device: Connection
    clock: Clock
    worker: Executor  # for fits and designs, which must not hold up sampling
    home: Home
    emulated: bool = False  # the plant lives and dies with this process

    @property
    def key(self) -> str:
        return loop_key(self.loop, self.emulated)

    @property
    def folder(self) -> Path:
        return self.home.of_loop(self.key)

    async def unmet_preconditions(self, reading: Reading) -> list[str]:
        """Raises LinkError."""
        tolerance = _SAME_SETPOINT * self.loop.limits.setpoint_step
        return await driver_of(self).unmet_preconditions(reading, tolerance)


def driver_of(bench: Bench) -> Driver[DeviceConfig]:
    """It can write, so the guard does not export this."""
    return bench.device._driver


async def first_reading(bench: Bench) -> Reading:
    try:
        reading = await bench.device.read()
    except LinkError as error:
        raise UnreachableError(str(error)) from None
    except DeviceError as error:
        raise InputError(str(error)) from None
    bench.loop = bench.loop.as_read(reading)  # designs must round as the device will
    return reading
