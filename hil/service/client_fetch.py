"""Brings a run from an agent into this computer's store."""

import base64
import hashlib
import json
import os
import shutil
import tempfile
import zlib
from pathlib import Path

from pydantic import BaseModel, Field, ValidationError

from hil.errors import HilError, InputError, UnreachableError
from hil.loopfile import Loop
from hil.service.client import RemoteLoop
from hil.service.protocol import PART_BYTES
from hil.store.home import Home, sync_folder, write_whole
from hil.store.runs import RUN_ID, SAMPLE_COLUMNS, load_run, load_samples
from hil.summary import run_summary
from hil.tomlfile import validated

MAX_PARTS = 128  # 64 MB, packed
MAX_UNPACKED_BYTES = 256 * 2**20


class _Part(BaseModel):
    run: str
    part: int
    parts: int = Field(ge=1)
    sha256: str
    data: str


async def download(loop: RemoteLoop, run: str) -> bytes:
    """The packed run, as the agent sent it."""
    pieces: list[bytes] = []
    first: _Part | None = None
    while first is None or len(pieces) < first.parts:
        reply = await loop.ask("fetch", run=run, part=len(pieces))
        if reply["status"] != "ok":
            error = InputError if reply["status"] == "refused" else UnreachableError
            raise error(str(reply.get("reason", "the agent gave no reason")))
        try:
            part = _Part.model_validate(reply)
            piece = base64.b64decode(part.data, validate=True)
        except (ValidationError, ValueError):
            raise _unusable(run, "a part is malformed") from None
        first = first or part
        if part.parts > MAX_PARTS or len(piece) > PART_BYTES:
            raise _unusable(run, f"it is larger than {MAX_PARTS} parts of {PART_BYTES // 1024} kB")
        if (part.run, part.part, part.parts, part.sha256) != (run, len(pieces), first.parts, first.sha256):
            raise _unusable(run, "its parts do not belong together")
        pieces.append(piece)
    packed = b"".join(pieces)
    if hashlib.sha256(packed).hexdigest() != first.sha256:
        raise _unusable(run, "its checksum is wrong")
    return packed


def _unusable(run: str, cause: str) -> InputError:
    return InputError(f"the run {run} that the agent sent cannot be used: {cause}; nothing was stored")


def _files(packed: bytes, run: str) -> dict[str, str]:
    unpacker = zlib.decompressobj(wbits=zlib.MAX_WBITS | 16)  # 16: with a gzip header
    try:
        text = unpacker.decompress(packed, MAX_UNPACKED_BYTES + 1)
        whole = json.loads(text) if len(text) <= MAX_UNPACKED_BYTES else None
    except (zlib.error, ValueError, RecursionError):
        raise _unusable(run, "it is not gzip of JSON") from None
    if len(text) > MAX_UNPACKED_BYTES:
        raise _unusable(run, f"it unpacks to more than {MAX_UNPACKED_BYTES / 2**20:g} MB")
    match whole:
        case {"run": str(record), "samples": str(samples)}:
            return {"run.json": record} | ({"samples.csv": samples} if samples else {})
    raise _unusable(run, "it lacks the run or its samples")


def _check(folder: Path, name: str, loop_name: str) -> None:
    """It must open as the local commands open it."""
    run = load_run(folder)
    if run.id != name or run.loop.get("name") != loop_name:
        raise InputError("it is another run, or another loop's")
    if run.source_run is not None and not RUN_ID.fullmatch(run.source_run):
        raise InputError("its source_run is not a run's id")
    match run.loop:
        case {"device": {"profile": str()} as device} if "about" not in device:
            raise InputError("its loop names a profile that would have to be read from this computer")
    validated(Loop, run.loop, "its loop")
    if (folder / "samples.csv").exists():
        with (folder / "samples.csv").open(encoding="utf-8") as file:
            header = file.readline(100).strip()
        widths = {len(row) for row in load_samples(folder)}
        if header != ",".join(SAMPLE_COLUMNS) or widths - {len(SAMPLE_COLUMNS)}:
            raise InputError("samples.csv does not have the columns of a run")
    run_summary(run)


def store(home: Home, packed: bytes, run: str, loop_name: str) -> Path:
    """`run` is the id that the user typed, so the agent has no say in the path. No run is ever replaced."""
    files, folder = _files(packed, run), home.runs / run
    home.runs.mkdir(parents=True, exist_ok=True)
    scratch = Path(tempfile.mkdtemp(prefix="fetching-", dir=home.root))
    try:
        arrived = scratch / run
        try:
            for name, text in files.items():
                write_whole(arrived / name, text)
            _check(arrived, run, loop_name)
        except HilError as error:
            raise _unusable(run, str(error).replace(f"{arrived}{os.sep}", "")) from None
        except (ArithmeticError, LookupError, TypeError, ValueError):
            raise _unusable(run, "it is damaged") from None
        if not folder.exists():
            shutil.move(arrived, folder)
            sync_folder(home.runs)
        elif not all(_is_copy(folder / name, arrived / name) for name in files):
            raise InputError(f"{folder} already holds a different run; move it away, and fetch again")
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
    return folder


def _is_copy(kept: Path, arrived: Path) -> bool:
    return kept.is_file() and kept.read_bytes() == arrived.read_bytes()
