"""Which column is the controller's output and which the measurement."""

from collections.abc import Sequence

from hil.errors import InputError
from hil.trends.findings import Findings
from hil.trends.hints import Hints
from hil.trends.names import Column, listing, named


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
_NO_SIGNAL = _phrases(
    "sp sv setpoint set+point sollwert soll ref reference target error mode status quality index row no nr "
    "sample id time limit max min alarm"
)


def _called(columns: Sequence[Column], phrases: list[set[str]]) -> list[Column]:
    return [column for column in columns if any(phrase <= column.words for phrase in phrases)]


def _only(columns: Sequence[Column]) -> Column | None:
    return columns[0] if len(columns) == 1 else None


def signals_among(
    columns: Sequence[Column], times: Sequence[Column], hints: Hints, findings: Findings
) -> tuple[Column, Column]:
    """The output and the measurement."""
    out = None if hints.out is None else named(columns, hints.out, "--out")
    pv = None if hints.pv is None else named(columns, hints.pv, "--pv")
    has_names = any(column.name for column in columns)
    free = [
        column
        for column in columns
        if column.kind in ("number", "empty")
        and column not in (out, pv, *times)
        and (column.name if has_names else column.kind == "number")
        and not _called([column], _NO_SIGNAL)
    ]
    out, pv = _guessed(free, out, pv)
    if out is None or pv is None:
        missing = {"--out for the controller's output": out, "--pv for the measurement": pv}
        flags = " and ".join(flag for flag, column in missing.items() if column is None)
        raise InputError(f"its columns cannot be told safely; give {flags}. They are {listing(columns)}")
    if out == pv:
        raise InputError(f"--out and --pv both name the column {out.label}")
    for role, column, given in (("out", out, hints.out), ("pv", pv, hints.pv)):
        findings.columns[role] = {
            "name": column.name or None,
            "number": column.index,
            "guessed": given is None,
        }
    return out, pv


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
