"""Tables as TOML with comments. Whatever a key, a value or a comment holds, it stays what it is."""

import json
import re
from collections.abc import Mapping
from typing import Any

_BARE_KEY = re.compile(r"[A-Za-z0-9_-]+")
_DEEPEST_HEADING = 2  # tables further in are written on one line


def toml_text(tables: Mapping[str, Any], comments: Mapping[str, str]) -> str:
    """`comments` are by dotted key, and "" is the file. A table's goes above it, a value's beside it."""
    return "\n".join(_table((), tables, comments)).lstrip("\n") + "\n"


def _table(path: tuple[str, ...], entries: Mapping[str, Any], comments: Mapping[str, str]) -> list[str]:
    lines = ["", *map(_comment, comments.get(".".join(path), "").splitlines())]
    lines += [f"[{'.'.join(map(_key, path))}]"] if path else []
    inner = []
    for key, value in entries.items():
        if isinstance(value, Mapping) and len(path) < _DEEPEST_HEADING:
            inner += _table((*path, key), value, comments)
        else:
            comment = comments.get(".".join((*path, key)))
            lines.append(f"{_key(key)} = {value_text(value)}" + (f" {_comment(comment)}" if comment else ""))
    return lines + inner


def _comment(text: str) -> str:
    return "# " + "".join(character if character.isprintable() else "?" for character in text)


def _key(key: str) -> str:
    return key if _BARE_KEY.fullmatch(key) else value_text(key)


def value_text(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_key(key)} = {value_text(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(value_text, value))}]"
    # JSON's strings and numbers are also TOML's, but for DEL, which TOML wants escaped.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
