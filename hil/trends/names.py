"""Column names: their words, their units, and which one the user means."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from hil.errors import InputError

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
