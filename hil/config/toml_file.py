"""Reads a settings file as people save it, and says plainly what is wrong with it."""

import difflib
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from drivers.config import DeviceConfig
from hil.config.files import read_text
from hil.errors import InputError

MAX_BYTES = 256 * 1024
_MOST_PROBLEMS = 4
# The parser's time and memory grow with the square of the number of parts in a dotted key.
_KEY_OF_MANY_PARTS = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){32}""")
_UNDECODED = "\ufffd"
_NOT_UNICODE = "its code page cannot be known; save the file as UTF-8"
_HINTS = {
    f"^[^#]*{_UNDECODED}": _NOT_UNICODE,
    r"[\u2018\u2019\u201c\u201d\u201e]": 'use straight quotes, "',
    r"[\u00a0\u200b\u202f\ufeff]": "it holds an invisible character or a no-break space; retype it",
    r"[\u2013\u2212]": "use the plain minus sign, -",
    r"= *-?\d+,\d": "the decimal mark is a point",
    r"= *(True|False|TRUE|FALSE)\b": "write true or false in small letters",
    r"= *(?!true|false|inf|nan)[A-Za-z]": "text goes in quotes",
    r"= *-?[\d.]+ *[A-Za-z%]+ *(#|$)": "give the number without a unit",
}

Model = TypeVar("Model", bound=BaseModel)


def read_toml(path: Path, newest: int) -> dict[str, Any]:
    """`newest` is the last version of its format that this release reads."""
    text = read_text(path, MAX_BYTES).lstrip("\ufeff").rstrip("\x1a")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    too_deep = InputError(f"{path}: it is nested too deeply")
    if _KEY_OF_MANY_PARTS.search(text):
        raise too_deep
    try:
        tables = tomllib.loads(text)
        misread = _UNDECODED in repr(tables)  # in a comment, a legacy code page does no harm
    except ValueError as error:
        raise InputError(f"{path}: it is not valid TOML: {error}{_faulty_line(text, str(error))}") from None
    except RecursionError:
        raise too_deep from None
    if misread:
        found = re.search(f"^[^#\\n]*{_UNDECODED}", text, re.MULTILINE)
        line = text.count("\n", 0, found.start() if found else text.index(_UNDECODED)) + 1
        raise InputError(f"{path}: line {line} is not Unicode text, and {_NOT_UNICODE}")
    if isinstance(version := tables.get("version"), int) and version > newest:  # its keys would seem misspelt
        raise InputError(
            f"{path}: version: this release of hil reads version {newest}, not {version}; upgrade it"
        )
    return tables


def _faulty_line(text: str, complaint: str) -> str:
    """The parser gives a position alone. The line names the key, and often shows the cause."""
    place = re.search(r"at line (\d+)", complaint)
    if place is None:
        return ""
    line = text.split("\n")[int(place[1]) - 1].strip(" \t")[:200]
    hint = next((f"; {hint}" for pattern, hint in _HINTS.items() if re.search(pattern, line)), "")
    return f", in {line[:80]!r}{hint}"


def validated(model: type[Model], data: Any, source: str = "", section: str = "") -> Model:
    """`source` names the file in a message, and `section` the table in it that `data` came from."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        lines = explained(model, data, error, section)
        more = f"; and {len(lines) - _MOST_PROBLEMS} more" if len(lines) > _MOST_PROBLEMS else ""
        told = "; ".join(lines[:_MOST_PROBLEMS]) + more
        raise InputError(f"{source}: {told}" if source else told) from None


def explained(model: type[BaseModel], data: Any, error: ValidationError, section: str = "") -> list[str]:
    """Each problem as "key: cause"."""
    # A misspelt key is also a missing one: the misspelling is the cause.
    problems = sorted(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
    if problems[0]["type"] == "extra_forbidden":
        problems = [problem for problem in problems if problem["type"] != "missing"]
    return list(dict.fromkeys(_explain(model, data, problem, section) for problem in problems))


def _explain(model: type[BaseModel], data: Any, problem: Mapping[str, Any], section: str) -> str:
    place, kind = problem["loc"], problem["type"]
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part[:60]}" for part in (section, *place))
    if kind == "extra_forbidden":
        known = _keys_at(model, data, place[:-1])
        near = difflib.get_close_matches(str(place[-1]).lower(), known, n=1, cutoff=0.4)
        cause = "unknown key; " + (f"did you mean {near[0]}?" if near else f"the keys are {', '.join(known)}")
    elif kind == "missing":
        cause = "it is required" if isinstance(place[-1], str) else "a value is missing"
    elif kind == "value_error":
        cause = problem["msg"].removeprefix("Value error, ")
    elif kind in ("model_type", "dict_type"):
        cause = "it must be a table"
    elif kind == "tuple_type":
        cause = "it must be a list in square brackets"
    else:
        wording = problem["msg"].replace("Input should", "it must").replace("Tuple should", "it must")
        cause = f"{wording.replace(' after validation', '')}; it is {problem['input']!r:.60}"
    return f"{key.strip('.')}: {cause}" if key.strip(".") else cause


def _keys_at(model: type[BaseModel], data: Any, place: tuple[int | str, ...]) -> list[str]:
    for part in place:
        if isinstance(part, str) and part in model.model_fields:
            model = _table_in(model.model_fields[part].annotation) or model
        data = data.get(part) if isinstance(data, dict) else None
        model = model.for_table(data) if issubclass(model, DeviceConfig) else model
    return list(model.model_fields)


def _table_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_table_in, get_args(annotation))), None)
