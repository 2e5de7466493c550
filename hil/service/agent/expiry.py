"""Judges whether a command has expired, by a clock that may be wrong."""

import time
from datetime import UTC, datetime

from hil.errors import InputError
from hil.service.protocol import Command

_RELEASED = datetime(2026, 1, 1, tzinfo=UTC).timestamp()  # no right clock shows a time before this
_TOLERANCE = 5.0  # seconds by which two right clocks may differ
_SENDER_TOLERANCE = 30.0  # seconds by which a sender's clock may be ahead, as on a laptop with no time server
# A clock that is behind looks the same as one that was once ahead, which must not stop the agent for good.
_LONGEST_DISTRUST = 24 * 3600.0  # seconds
_HARMLESS = ("abort", "fetch", "runs")


def _shown(moment: float) -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(moment))


class ExpiryClock:
    """Carries the latest time that it has seen forward on the monotonic clock, and across restarts."""

    def __init__(self, latest: float) -> None:
        self._origin = latest - time.monotonic()  # the latest time seen, less the monotonic clock
        self._has_gap = True  # an unknown time has passed between that moment and this agent's start
        self._trusted_at = time.monotonic()
        self._vouched_at: float | None = None
        self._read()

    def require_unexpired(self, command: Command) -> None:
        """Raises InputError."""
        if command.sent is not None and abs(command.sent.timestamp() - time.time()) <= _TOLERANCE:
            self._note_agreement()
        (now, latest), expires = self._read(), command.expires.timestamp()
        if expires <= now:
            raise InputError(f"the command has expired; by the agent's clock it is {_shown(now)}")
        if command.action in _HARMLESS:
            return
        if now < _RELEASED:
            evidence, remedy = "before this hil was released", "set it"
        elif command.sent is not None and (lag := command.sent.timestamp() - now) > _SENDER_TOLERANCE:
            evidence, remedy = f"{lag:.0f} s behind the sender's clock", "set whichever is wrong"
        elif latest > now and (self._has_gap or expires <= latest):
            evidence = f"{latest - now:.0f} s behind a time that it has already seen"
            remedy = f"set it or, if it is right, ask twice with `hil remote`, {3 * _TOLERANCE:g} s apart"
        else:
            return
        raise InputError(
            f"the agent's clock shows {_shown(now)}, which is {evidence}, so the agent cannot tell "
            f"whether the command has expired; {remedy}"
        )

    def latest(self) -> float:
        return self._read()[1]

    def _read(self) -> tuple[float, float]:
        """The clock and the latest time seen, which are equal unless the clock is distrusted."""
        now, ticks = time.time(), time.monotonic()
        if now >= self._origin + ticks - _TOLERANCE or ticks - self._trusted_at > _LONGEST_DISTRUST:
            self._trust(now, ticks)
            return now, now
        return now, self._origin + ticks

    def _trust(self, now: float, ticks: float) -> None:
        self._origin, self._trusted_at, self._has_gap, self._vouched_at = now - ticks, ticks, False, None

    def _note_agreement(self) -> None:
        """A command may be as late as the clock is behind, but two that arrive well apart hardly both are."""
        ticks = time.monotonic()
        if self._vouched_at is None:
            self._vouched_at = ticks
        elif ticks - self._vouched_at > 2 * _TOLERANCE:
            self._trust(time.time(), ticks)
