"""Runs on disk: a folder each, with run.json and the raw samples in samples.csv."""

import io
import json
import mmap
import re
import secrets
import shutil
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from itertools import groupby
from pathlib import Path

import numpy as np

from hil.config.files import read_bytes
from hil.errors import InputError
from hil.model.arrays import Floats
from hil.store.formats import parse_stored
from hil.store.home import Home, write_whole
from hil.store.run import Run

SAMPLE_COLUMNS = ("time", "pv", "sp", "out", "mode")
RUN_ID = re.compile(r"\d{8}-\d{6}-[0-9a-f]{6}")
RUN_ID_PART = re.compile(r"[0-9a-fA-F-]{1,22}")
LATEST = "latest"
MAX_RUN_BYTES = 512 * 2**20
_MOST_CANDIDATES = 8  # that a message lists
_HEAD_BYTES = 4 * 2**20  # far more than the loop's tables, which come before its key
_LOOP_KEY = re.compile(rb'"loop_key"\s*:\s*"(\w+)"')
_BYTES_A_SAMPLE = 150
_SPARE_BYTES = 4 * 2**20


def new_run_id() -> str:
    """Sorts by time, to a sixteenth of a second and better."""
    now = datetime.now(UTC)
    return f"{now:%Y%m%d-%H%M%S}-{now.microsecond * 256 // 10**6:02x}{secrets.token_hex(2)}"


def require_space(home: Home, samples: float) -> None:
    needed = _SPARE_BYTES + samples * _BYTES_A_SAMPLE
    try:
        home.runs.mkdir(parents=True, exist_ok=True)
        free = shutil.disk_usage(home.runs).free
    except OSError as error:
        raise InputError(f"cannot write under {home.root}: {error.strerror}; set HIL_HOME") from None
    if free < needed:
        raise InputError(
            f"the disk is too full: {home.root} has {free / 2**20:.1f} MB free, and a run may need "
            f"{needed / 2**20:.1f} MB; free some space or set HIL_HOME"
        )


def save_run(home: Home, run: Run, samples: Iterable[Sequence[float]] = ()) -> Path:
    folder = home.runs / run.id
    write_whole(folder / "run.json", run.model_dump_json())
    rows = [",".join(f"{value:.10g}" for value in sample) for sample in samples]
    if rows:
        write_whole(folder / "samples.csv", "\n".join([",".join(SAMPLE_COLUMNS), *rows, ""]))
    return folder


def run_folder(home: Home, name: str) -> Path:
    """`name` is a run's folder, its run.json, its id, a part that only its id has, or "latest"."""
    if folder := _folder_at(home.runs / name if RUN_ID.fullmatch(name) else Path(name)):
        return folder
    if name.lower() == LATEST:
        folder = next(newest_first(home), None)
    elif run_id := id_with_part(name, _ids(home)):
        folder = home.runs / run_id
    if folder is None:
        raise InputError(f"there is no run {name!r:.100}; `hil runs` lists those in {home.runs}")
    return folder


def measured_folder(home: Home, name: str) -> Path:
    """As `run_folder`, where a plant is wanted: "latest" passes over rollbacks, which have none."""
    if not means_latest(name):
        return run_folder(home, name)
    others = (each for each in newest_first(home) if load_outline(each).command != "rollback")
    return next(others, None) or run_folder(home, name)


def means_latest(name: str) -> bool:
    return name.lower() == LATEST and not _folder_at(Path(name))


def id_with_part(part: str, ids: Collection[str]) -> str | None:
    """Raises InputError if several have it."""
    found = sorted({each for each in ids if part and part.lower() in each}, reverse=True)
    if len(found) > 1:
        more = f", and {len(found) - _MOST_CANDIDATES} more" * (len(found) > _MOST_CANDIDATES)
        raise InputError(
            f"{part!r} is part of {len(found)} runs' ids: {', '.join(found[:_MOST_CANDIDATES])}{more}. "
            "Give more of the id, such as its last six characters"
        )
    return found[0] if found else None


def _folder_at(path: Path) -> Path | None:
    folder = path.parent if path.name == "run.json" else path
    with suppress(OSError, ValueError):
        if (folder / "run.json").is_file():
            return folder
    return None


def _ids(home: Home) -> list[str]:
    folders = home.runs.iterdir() if home.runs.is_dir() else ()
    return [each.name for each in folders if RUN_ID.fullmatch(each.name) and _folder_at(each)]


def newest_first(home: Home) -> Iterator[Path]:
    """The runs' folders. Within one second an id may not tell which began first, so the runs are asked."""

    def start(folder: Path) -> float:
        try:
            return load_outline(folder).started.timestamp()
        except InputError:
            return float("inf")  # it may be the newest, and must not be passed over in silence

    for _, ids in groupby(sorted(_ids(home), reverse=True), key=lambda each: each.rpartition("-")[0]):
        folders = [home.runs / each for each in ids]
        yield from sorted(folders, key=start, reverse=True) if len(folders) > 1 else folders


def loop_key_in(folder: Path) -> str | None:
    """It parses nothing, so it also serves for a run that is damaged or of a newer format."""
    with suppress(OSError, ValueError), _mapped(folder) as data:
        return found[1].decode() if (found := _LOOP_KEY.search(data[: _head_end(data)])) else None
    return None


def _mapped(folder: Path) -> mmap.mmap:
    """Only what is looked at comes from the disk. Raises OSError, or ValueError if the file is empty."""
    with (folder / "run.json").open("rb") as file:
        return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)


def _head_end(data: mmap.mmap) -> int:
    """Where the records begin."""
    key = max(data.find(b'"loop_key"', 0, _HEAD_BYTES), 0)
    return end if (end := data.find(b',"points":[', key, _HEAD_BYTES)) > 0 else _HEAD_BYTES


def load_run(folder: Path) -> Run:
    path = folder / "run.json"
    return parse_stored(Run, read_bytes(path, MAX_RUN_BYTES), path)


def load_outline(folder: Path) -> Run:
    """What a run was and what it designed. Its points and its trial, nearly all of its size, may be absent.

    A file that is not laid out as `save_run` leaves it is read whole.
    """
    outline = None
    with suppress(OSError, ValueError, RecursionError), _mapped(folder) as data:
        # Quotes within a value are escaped, so no text of a user's can look like these keys.
        end = data.rfind(b',"trial":')
        start = data.rfind(b'],"design":', 0, max(end, 0))
        if start > 0 and data[-1:] == b"}":
            text = data[: _head_end(data)] + data[start + 1 : end] + b"}"
            outline = text if json.loads(text) else None
    return parse_stored(Run, outline, folder / "run.json") if outline else load_run(folder)


def load_samples(folder: Path) -> Floats:
    """As [sample, column]."""
    path = folder / "samples.csv"
    rows = read_bytes(path, MAX_RUN_BYTES).partition(b"\n")[2] if path.exists() else b""
    if rows.count(b",", last := rows.rfind(b"\n", 0, -1) + 1) < len(SAMPLE_COLUMNS) - 1:
        rows = rows[:last]  # a copy that was cut short
    if not rows or rows.isspace():
        return np.empty((0, len(SAMPLE_COLUMNS)))
    try:
        return np.loadtxt(io.BytesIO(rows), delimiter=",", usecols=range(len(SAMPLE_COLUMNS)), ndmin=2)
    except ValueError:
        raise InputError(f"{path} is damaged and cannot be read") from None


def latest_proposal(home: Home, loop_key: str) -> Run:
    """The newest run of this loop that made a design."""
    for folder in newest_first(home):
        if loop_key_in(folder) == loop_key:
            run = load_outline(folder)
            if run.design and run.command not in ("apply", "control"):
                return load_run(folder)
    raise InputError("this loop has no proposal yet; run `hil tune` first")
