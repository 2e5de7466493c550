"""Columns by their names: which one the user means, and which are output, measurement and set-point."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from hil.errors import InputError
from hil.trends.hints import Findings, Hints

_BRACKETS = re.compile(r"\s*[(\[{]([^()\[\]{}]*)[)\]}]")
_MOST_LISTED = 20
_TIME_UNITS = {
    word: unit
    for unit, words in {
        "ns": "ns nanoseconds nanos",
        "us": "us μs usec microsecond microseconds micros",
        "ms": "ms msec msecs millisecond milliseconds millis millisec millisekunden millitm",
        "s": "s sec secs second seconds sek sekunden secondes seg segundos ss сек",
        "min": "min mins minute minutes minuten minutos мин",
        "h": "h hr hrs hour hours std stunden heures horas",
        "d": "d day days tage",
    }.items()
    for word in words.split()
}


def _phrases(text: str) -> list[set[str]]:
    return [set(phrase.split("+")) for phrase in text.split()]


_PV = _phrases("pv process+value process+variable measurement measured+value istwert regelgrösse")
_OUT = _phrases(
    "op controller+output control+output pid+output control+signal manipulated actuator stellwert stellgrad "
    "stellgrösse"
)
_ACTUATORS = _phrases("valve heater pwm duty")
_QUANTITIES = _phrases("temperature temp temperatur level flow pressure speed")
# A plant's output is its measurement, MV is also "measured value" and CV "controlled variable". Beside a
# known measurement they can only mean the actuator.
_OUT_BESIDE_A_PV = _phrases("out output mv cv co lmn") + _ACTUATORS
_SP = _phrases("sp sv setpoint set+point sollwert soll ref reference target")
_NO_SIGNAL = _phrases("error mode status quality index row no nr sample id time limit max min alarm")


@dataclass(frozen=True)
class Column:
    index: int
    name: str = ""
    kind: str = "number"  # of most of its cells
    captions: tuple[str, ...] = ()  # what other header rows say: a unit, a tag, a description

    @property
    def label(self) -> str:
        return repr(self.name[:60]) if self.name else str(self.index)

    @property
    def words(self) -> set[str]:
        return set(words_of(_BRACKETS.sub("", self.name)))

    @property
    def time_unit(self) -> str | None:
        stated = [*_BRACKETS.findall(self.name), *(caption.strip("()[]") for caption in self.captions)]
        if any(_folded(text) == "mm:ss" for text in stated):
            return "s"
        if any(_folded(text) in ("hh:mm", "m") for text in stated):
            return "min"
        if any(":" in text for text in stated):
            return None
        bracketed = [word for text in _BRACKETS.findall(self.name) for word in words_of(text)[:2]]
        words = stated + bracketed + words_of(self.name)[::-1]
        return None if "of" in words[-3:-1] else next(filter(None, map(time_unit_of, words)), None)


def time_unit_of(word: str) -> str | None:
    return _TIME_UNITS.get(_folded(word))


def words_of(name: str) -> list[str]:
    """Of "PLC_PRG.rValveOut2": plc, prg, r, valve, out."""
    return re.findall(r"[^\W\d_]+", _folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)))


def _folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def _bare(name: str) -> str:
    return re.sub(r"[-\s_\u200b'\"]", "", _folded(_BRACKETS.sub("", name)))


def listing(columns: Sequence[Column]) -> str:
    shown = [f"{c.index} {c.label}" if c.name else c.label for c in columns if c.name or c.kind != "empty"]
    return ", ".join(shown[:_MOST_LISTED]) + (", ..." if len(shown) > _MOST_LISTED else "")


def matches(columns: Sequence[Column], wanted: str) -> list[Column]:
    """Those that match in the strictest way in which any does."""
    bare = _bare(wanted)
    tests: list[Callable[[Column], bool]] = [
        lambda c: c.name == wanted.strip() != "",
        lambda c: str(c.index) == wanted.strip(),
        lambda c: _folded(c.name) == _folded(wanted) != "",
        lambda c: any(_folded(f"{c.name} ({each.strip('()[]')})") == _folded(wanted) for each in c.captions),
        lambda c: _bare(c.name) == bare != "",
        lambda c: bare != "" and any(_bare(caption) == bare for caption in c.captions),
        lambda c: bare != "" and _bare(c.name).endswith(tuple(mark + bare for mark in "./\\:")),
        lambda c: bare != "" and _bare(re.split(r" ?/ ?| in |, ", c.name)[0]) == bare,
    ]
    return next(filter(None, ([column for column in columns if test(column)] for test in tests)), [])


def named(columns: Sequence[Column], wanted: str, flag: str) -> Column:
    found = matches(columns, wanted)
    if not found:
        raise InputError(
            f"{flag} {wanted!r:.60}: there is no such column; the columns are {listing(columns)}"
        )
    if len(found) > 1:
        raise InputError(f"{flag} {wanted!r:.60} fits the columns {listing(found)}; give its number")
    return found[0]


def _called(columns: Sequence[Column], phrases: list[set[str]]) -> list[Column]:
    return [column for column in columns if any(phrase <= column.words for phrase in phrases)]


def _only(columns: Sequence[Column]) -> Column | None:
    return columns[0] if len(columns) == 1 else None


def signals_among(
    columns: Sequence[Column], times: Sequence[Column], hints: Hints, findings: Findings
) -> tuple[Column, Column, Column | None]:
    """The output, the measurement and the set-point."""
    findings.preview.signals = {column.index: column.name for column in columns}
    out = None if hints.out is None else named(columns, hints.out, "--out")
    pv = None if hints.pv is None else named(columns, hints.pv, "--pv")
    sp = None if hints.sp is None else named(columns, hints.sp, "--sp")
    has_names = any(column.name for column in columns)
    free = [
        column
        for column in columns
        if column.kind in ("number", "empty")
        and column not in (out, pv, sp, *times)
        and (column.name if has_names else column.kind == "number")
        and not _called([column], _NO_SIGNAL)
    ]
    set_points = _called(free, _SP)
    out, pv = _guessed([column for column in free if column not in set_points], out, pv)
    if out is None or pv is None:
        missing = {"--out for the controller's output": out, "--pv for the measurement": pv}
        flags = " and ".join(flag for flag, column in missing.items() if column is None)
        raise InputError(f"its columns cannot be told safely; give {flags}. They are {listing(columns)}")
    if out == pv:
        raise InputError(f"--out and --pv both name the column {out.label}")
    findings.note_column("out", out.name, out.index, hints.out)
    findings.note_column("pv", pv.name, pv.index, hints.pv)
    if sp in (out, pv):
        raise InputError(f"--sp and {'--out' if sp == out else '--pv'} both name the column {hints.sp!r:.60}")
    # A valve's set-point is an output, and not the set-point of this loop.
    if sp := sp or _only([column for column in set_points if not _called([column], _OUT + _ACTUATORS)]):
        findings.note_column("sp", sp.name, sp.index, hints.sp)
    return out, pv, sp


def _guessed(
    free: list[Column], out: Column | None, pv: Column | None
) -> tuple[Column | None, Column | None]:
    if not out and not pv and sorted(column.name.lower() for column in free) == ["u", "y"]:
        out, pv = sorted(free, key=lambda column: column.name.lower())
    pv_is_given = pv is not None
    pv = pv or _only([column for column in _called(free, _PV) if not _called([column], _OUT + _ACTUATORS)])
    free = [column for column in free if column != pv]
    sensors = _called(free, _PV)
    if out is None:
        likely = _OUT_BESIDE_A_PV if pv else _ACTUATORS
        others = [column for column in free if column not in sensors + _called(free, _QUANTITIES)]
        out = _only(_called(free, _OUT) or _called(others, likely))
        out = out or (_only(others) if pv_is_given and others == free else None)
    if out and not pv:
        rest = [column for column in free if column != out]
        pv = _only(rest) if not _called(rest, _OUT) else None
    return out, pv
