"""Trend files that were dropped on a page. They lie in a private folder, under names of our own."""

import asyncio
import secrets
import shutil
from collections.abc import AsyncIterator
from dataclasses import dataclass
from pathlib import Path

from hil.errors import InputError
from hil.service.client.messages import printable
from hil.workflows.recordings import MAX_BYTES, MAX_FILES, FittedStretch, TrendFile

_LONGEST_NAME = 80


@dataclass
class Upload:
    id: str
    file: TrendFile
    reading: Path | None = None  # by the latest hints
    fitted: FittedStretch | None = None  # the latest

    def new_path(self) -> Path:
        return self.file.path.with_name(secrets.token_hex(8))

    def require_reading(self) -> Path:
        if self.reading is None:
            raise InputError("pick the file's columns first")
        return self.reading

    def require_fit(self) -> FittedStretch:
        if self.fitted is None:
            raise InputError("fit a model to the file first")
        return self.fitted


class Uploads:
    """It keeps the latest few."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._kept: dict[str, Upload] = {}

    def __getitem__(self, key: str) -> Upload:
        if key not in self._kept:
            raise InputError("the workbench no longer holds that file; drop it in again")
        return self._kept[key]

    async def add(self, name: str, size: int | None, chunks: AsyncIterator[bytes]) -> Upload:
        """`size` is what the request claims, if anything."""
        key, name = secrets.token_hex(8), printable(name)[:_LONGEST_NAME] or "the file"
        too_large = InputError(f"{name}: the file is larger than the limit of {MAX_BYTES / 2**20:g} MB")
        if (size or 0) > MAX_BYTES:
            raise too_large
        upload = Upload(key, TrendFile(self._folder / key / "trend", name))
        try:
            upload.file.path.parent.mkdir()
            with upload.file.path.open("wb") as file:
                async for chunk in chunks:
                    if file.tell() + len(chunk) > MAX_BYTES:
                        raise too_large
                    await asyncio.to_thread(file.write, chunk)
        except BaseException:
            shutil.rmtree(self._folder / key, ignore_errors=True)
            raise
        self._kept[key] = upload
        while len(self._kept) > MAX_FILES:
            shutil.rmtree(self._folder / self._kept.pop(next(iter(self._kept))).id, ignore_errors=True)
        return upload
