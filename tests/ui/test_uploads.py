"""Dropped files are limited in size and in number, whatever a request claims."""

import pytest

from drivers.event_loop import run_to_end
from hil.errors import InputError
from hil.ui import uploads


async def chunks(count):
    for _ in range(count):
        yield b"1234"


def test_a_file_that_outgrows_the_limit_leaves_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(uploads, "MAX_BYTES", 8)
    kept = uploads.Uploads(tmp_path)
    with pytest.raises(InputError, match="larger than the limit"):
        run_to_end(kept.add("a.csv", None, chunks(3)))
    assert not list(tmp_path.iterdir())
    assert run_to_end(kept.add("a.csv", None, chunks(2))).file.path.read_bytes() == b"12341234"


def test_only_the_latest_files_are_kept(tmp_path):
    kept = uploads.Uploads(tmp_path)
    oldest, *others = [run_to_end(kept.add("a.csv", 4, chunks(1))).id for _ in range(uploads.MAX_FILES + 1)]
    assert {path.name for path in tmp_path.iterdir()} == set(others)
    with pytest.raises(InputError, match="drop it in again"):
        kept[oldest]
