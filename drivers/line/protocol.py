"""The text of the line protocol: checksums, tags and numbers."""

import math
import re
from dataclasses import dataclass
from decimal import Decimal
from functools import reduce
from operator import xor

from drivers.device import AUTO, MANUAL, OTHER_MODE, WRITTEN_SIGNALS, RangeError, Signal

LONGEST_LINE = 255  # bytes, with the line feed
TAGS = 10_000

# Six digits survive a rig's 32-bit float. With the two bounds, any SET fits one line.
_SIGNIFICANT_DIGITS = 6
_MOST_DECIMALS = 12
_TOO_LARGE = 1e9

_REPLY = re.compile(rb"(?P<body>(?P<tag>[0-9]{1,4}) (?P<verdict>OK|ERR)(?: (?P<text>.*))?)\*(?P<sum>..)\r?")
_NUMBER = re.compile(r"[-+]?(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]+)?|nan|inf)", re.IGNORECASE)


@dataclass(frozen=True)
class Reply:
    tag: int
    accepted: bool
    text: str

    @property
    def fields(self) -> dict[str, str]:
        return {key: value for key, _, value in (field.partition("=") for field in self.text.split())}


def build_request(tag: int, command: str) -> bytes:
    body = f"{tag} {command}".encode("ascii")
    return body + b"*" + _checksum(body) + b"\n"


def parse_reply(line: bytes) -> Reply | None:
    """None for any line, given without its line feed, that is not an intact reply."""
    match = _REPLY.fullmatch(line) if len(line) < LONGEST_LINE else None
    if match is None or match["sum"] != _checksum(match["body"]):
        return None
    # The text may be shown on a terminal, so it must not carry control characters.
    text = re.sub(rb"[^ -~]", b"?", match["text"] or b"").decode("ascii")
    return Reply(int(match["tag"]), match["verdict"] == b"OK", text)


def parse_value(signal: Signal, text: str) -> float | None:
    if not _NUMBER.fullmatch(text):
        return None
    if signal == "mode":
        return float(text) if float(text) in (AUTO, MANUAL) else OTHER_MODE
    # A rig with 32-bit floats may print 42.1 as 42.099998, which must not look like a change.
    return round_as_sent(float(text)) if signal in WRITTEN_SIGNALS else float(text)


def round_as_sent(value: float) -> float:
    return round(float(f"{value:.{_SIGNIFICANT_DIGITS}g}"), _MOST_DECIMALS) + 0.0  # adding 0 clears -0


def format_number(value: float) -> str:
    """A plain decimal with no exponent."""
    rounded = round_as_sent(value)
    if not math.isfinite(rounded):
        raise RangeError(f"{value} is not a finite number")
    if abs(rounded) >= _TOO_LARGE:
        raise RangeError(f"{value:g} does not fit: the line protocol carries sizes below {_TOO_LARGE:g}")
    return f"{Decimal(f'{rounded:.{_SIGNIFICANT_DIGITS}g}'):f}"


def _checksum(body: bytes) -> bytes:
    return b"%02X" % reduce(xor, body, 0)
