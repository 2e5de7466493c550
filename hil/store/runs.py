"""Runs on disk: a folder each, with run.json and the raw samples in samples.csv."""

import io
import re
import secrets
import shutil
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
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
MAX_RUN_BYTES = 512 * 2**20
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
    """`name` is a run's id, its folder, or its run.json."""
    path = home.runs / name if RUN_ID.fullmatch(name) else Path(name)
    try:
        folder = path.parent if path.name == "run.json" else path
        if (folder / "run.json").is_file():
            return folder
    except (OSError, ValueError):
        pass
    raise InputError(f"there is no run {name!r:.100}; runs are kept in {home.runs}")


def load_run(folder: Path) -> Run:
    path = folder / "run.json"
    return parse_stored(Run, read_bytes(path, MAX_RUN_BYTES), path)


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
    for path in sorted(home.runs.glob("*/run.json"), reverse=True):
        # Looking for the key first spares parsing every other loop's runs.
        if loop_key.encode() in read_bytes(path, MAX_RUN_BYTES):
            run = load_run(path.parent)
            if run.loop_key == loop_key and run.design and run.command not in ("apply", "control"):
                return run
    raise InputError("this loop has no proposal yet; run `hil tune` first")
