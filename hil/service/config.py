"""The service file: the broker, the site, and what may be asked of each loop."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from drivers.settings import Number, Settings, Text, WholeNumber
from hil.errors import InputError
from hil.loopfile import Loop
from hil.opening import open_loop
from hil.service.broker import BrokerSettings
from hil.service.protocol import TopicLevel, topic_level
from hil.tomlfile import read_toml, validated

VERSION = 1
MAX_LOOPS = 200

Permission = Literal["tune", "apply", "rollback", "abort"]


class _LoopEntry(Settings):
    file: Text
    allow: tuple[Permission, ...] = ()


class _ServiceFile(BrokerSettings):
    version: Annotated[WholeNumber, Field(ge=1)] = VERSION
    site: TopicLevel
    max_sensitivity_ceiling: Annotated[Number, Field(gt=1, le=100)] = 2.0
    workers: Annotated[WholeNumber, Field(ge=1, le=64)] = 3
    loop: tuple[_LoopEntry, ...]


@dataclass(frozen=True)
class ServedLoop:
    loop: Loop
    allow: tuple[Permission, ...]
    ceiling: float  # on max_sensitivity; never below what the loop's own file asks for


@dataclass(frozen=True)
class Service:
    broker: BrokerSettings
    site: str
    loops: tuple[ServedLoop, ...]
    workers: int


def load_service(path: Path) -> Service:
    settings = validated(_ServiceFile, _tables(path), str(path))
    loops: dict[str, ServedLoop] = {}
    for number, entry in enumerate(settings.loop):
        try:
            # A file written on Windows is often moved to the computer beside the plant.
            loop = open_loop(path.parent / entry.file.replace("\\", "/"))
            if topic_level(loop.name) in loops:
                raise InputError(f"an earlier loop is also named {loop.name!r}; each needs topics of its own")
        except InputError as error:
            raise InputError(f"{path}: loop[{number}].file: {error}") from None
        ceiling = max(settings.max_sensitivity_ceiling, loop.goal.max_sensitivity or 0.0)
        loops[loop.name] = ServedLoop(loop, tuple(dict.fromkeys(entry.allow)), ceiling)
    broker = BrokerSettings(**{key: getattr(settings, key) for key in BrokerSettings.model_fields})
    return Service(broker.relative_to(path.parent), settings.site, tuple(loops.values()), settings.workers)


def _tables(path: Path) -> dict[str, Any]:
    """With the checks whose usual message would mislead, or would show a password."""
    try:
        tables = read_toml(path)
    except InputError as error:
        complaint, _, line = str(error).partition("), in ")
        if re.search("pass|pw|secret|token|broker|://|@", line, re.IGNORECASE):
            raise InputError(f"{complaint}); the line is not shown, since it may hold a password") from None
        raise
    version, loops = tables.get("version"), tables.get("loop")
    if isinstance(version, int) and version > VERSION:
        raise InputError(f"{path}: version: this hil reads version {VERSION}, not {version}; upgrade it")
    if "password" in tables:
        raise InputError(f"{path}: password: keep it out of this file; use password_env or password_file")
    for key in ("password_env", "password_file"):
        if not isinstance(tables.get(key, ""), str):
            raise InputError(f"{path}: {key}: it must be a name in quotes")
    if loops is not None and not (isinstance(loops, list) and 1 <= len(loops) <= MAX_LOOPS):
        raise InputError(f"{path}: loop: give 1 to {MAX_LOOPS} tables, each headed [[loop]]")
    return tables
