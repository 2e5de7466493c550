"""Packs a run for `fetch`, and hands it out in parts. It reads the disk, a little at a time."""

import base64
import gzip
import hashlib
import json
import math
from pathlib import Path

from hil.errors import InputError
from hil.service.memory import Answer
from hil.service.orders import own_run
from hil.service.plant import Plant
from hil.service.protocol import PART_BYTES

_CHUNK = 64 * 1024  # characters; encoding more at once would hold up the thread that samples


class Parcels:
    """Keeps only the latest. A run packs to the same bytes each time, so two readers may take turns."""

    def __init__(self, plant: Plant) -> None:
        self._plant, self._path = plant, plant.folder / "fetched.json.gz"
        self._run: str | None = None
        self._digest = ""

    def holds(self, run_id: str | None) -> bool:
        return run_id == self._run

    def part(self, run_id: str, number: int) -> Answer:
        try:
            if not (self.holds(run_id) and self._path.exists()):
                own_run(self._plant, run_id)
                self._run = None
                self._pack(self._plant.home.runs / run_id)
                self._run = run_id
            parts = math.ceil(self._path.stat().st_size / PART_BYTES)
            if number >= parts:
                raise InputError(f"part: run {run_id} has parts 0 to {parts - 1}")
            with self._path.open("rb") as file:
                file.seek(number * PART_BYTES)
                data = base64.b64encode(file.read(PART_BYTES)).decode()
        except OSError as error:
            raise InputError(f"run {run_id} cannot be packed: {error.strerror}") from None
        place = {"run": run_id, "part": number, "parts": parts}
        return {"status": "ok", **place, "sha256": self._digest, "data": data}

    def _pack(self, folder: Path) -> None:
        self._path.parent.mkdir(parents=True, exist_ok=True)
        with gzip.GzipFile(self._path, "wb", compresslevel=6, mtime=0) as packed:
            for opening, name in ((b'{"run": "', "run.json"), (b'", "samples": "', "samples.csv")):
                packed.write(opening)
                if (folder / name).exists():
                    with (folder / name).open(encoding="utf-8", errors="replace", newline="") as file:
                        while text := file.read(_CHUNK):
                            packed.write(json.dumps(text)[1:-1].encode())
            packed.write(b'"}')
        with self._path.open("rb") as whole:
            self._digest = hashlib.file_digest(whole, "sha256").hexdigest()
