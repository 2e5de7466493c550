"""The sheets of an xlsx workbook as rows of text."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, time, timedelta
from functools import partial
from typing import Any

from hil.errors import InputError
from hil.trends.cells.numbers import EXACT
from hil.trends.contents import Grid, Row
from hil.trends.limits import MAX_LINES, MAX_UNPACKED_BYTES, require_at_most


def sheets_of(data: bytes, wanted: str | None) -> dict[str, Grid]:
    """The sheet that is wanted, or else all that are not hidden."""
    # It streams, so a stray cell in a far corner costs no memory, as it does with readers that fill a range.
    from openpyxl import load_workbook

    with _as_refusal():
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise InputError(f"unpacked, it is larger than the limit of {MAX_UNPACKED_BYTES >> 20} MB")
        sheets = load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False).worksheets
    if wanted is None:
        chosen = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    else:
        chosen = [sheet for sheet in sheets if sheet.title.strip().casefold() == wanted.strip().casefold()]
        chosen = chosen or [sheet for k, sheet in enumerate(sheets) if str(k) == wanted]
        if not chosen:
            titles = ", ".join(repr(sheet.title) for sheet in sheets)
            raise InputError(f"--sheet {wanted!r:.40}: there is no such sheet; it has {titles:.400}")
    return {sheet.title: Grid(partial(_rows, sheet)) for sheet in chosen}


@contextmanager
def _as_refusal() -> Iterator[None]:
    # The library warns of styles and extensions that it does not know. They do not bear on values.
    warnings.filterwarnings("ignore", module="openpyxl")
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # a damaged workbook raises errors of every kind
        raise InputError(
            f"it is damaged, or an archive but no workbook ({error!s:.100}); save it as xlsx or CSV"
        ) from None


def _rows(sheet: Any) -> Iterator[Row]:
    with _as_refusal():
        sheet.reset_dimensions()  # some programs state them wrongly, which would cut the table short
        for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
            require_at_most(number, MAX_LINES, "rows")
            cells = [_as_text(value) for value in values]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield number, cells


def _as_text(value: object) -> str:
    if isinstance(value, float):
        return repr(value) + ("" if "e" in repr(value) else EXACT)
    if isinstance(value, datetime) and value.year <= 1900:  # a time of day that ran past 24 hours
        value -= datetime(1899, 12, 31)
    if isinstance(value, timedelta):
        return f"{value.days} days {(datetime.min + value % timedelta(1)).time()}"
    if isinstance(value, datetime) and value.time() == time():
        return value.date().isoformat()
    return "" if value is None else str(value).strip()
