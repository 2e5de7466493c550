"""A file's bytes as lines of text."""

import codecs
import io
import re
from collections.abc import Iterator
from functools import partial

from hil.config.files import unicode_in
from hil.errors import InputError
from hil.trends.hints import Findings, Hints
from hil.trends.limits import MAX_LINE_LENGTH, MAX_LINES, require_at_most

_WINDOWS_PAGES = [f"cp{n}" for n in (1252, 1250, 1251, 1253, 1254, 1257, 1255, 1256, 932, 936, 949, 950, 874)]
_OTHER_PAGES = ["cp850", "cp437", "cp866", "mac_roman"]
_STRAY_BYTES = 8
_SAMPLE = 65536  # bytes


class Text:
    """Held as UTF-8, which takes the least memory, and read as often as needed."""

    def __init__(self, data: bytes, hints: Hints, findings: Findings) -> None:
        encoding = hints.encoding or unicode_in(data) or _code_page(data, hints, findings)
        if encoding != "utf-8" or hints.encoding:
            data = _transcoded(data, encoding, strict=hints.encoding is not None)
        findings.dialect["encoding"] = encoding
        if len(re.findall(rb"[\x00-\x08]", data[:2000].strip(b"\0"))) > _STRAY_BYTES:
            raise InputError("it is neither text nor an xlsx workbook; if it is text, give --encoding")
        # Loggers that lose power leave zeros, DOS leaves Ctrl-Z, and joined files have marks inside.
        data = data.translate(None, b"\0\x1a").replace(codecs.BOM_UTF8, b"")
        self._data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if not self._data or self._data.isspace():
            raise InputError("the file is empty")
        require_at_most(self._data.count(b"\n"), MAX_LINES, "lines")

    def holds(self, pattern: bytes) -> bool:
        """Near its start."""
        return re.search(pattern, self._data[: 16 * _SAMPLE]) is not None

    def lines(self) -> Iterator[str]:
        stream = io.TextIOWrapper(io.BytesIO(self._data), "utf-8", "replace")
        for number, line in enumerate(iter(partial(stream.readline, MAX_LINE_LENGTH + 1), ""), 1):
            if len(line) > MAX_LINE_LENGTH:
                raise InputError(f"line {number} is longer than the limit of {MAX_LINE_LENGTH:,} characters")
            yield line


def _transcoded(data: bytes, encoding: str, strict: bool) -> bytes:
    try:
        return data.decode(encoding, "strict" if strict else "replace").encode("utf-8", "replace")
    except LookupError:
        raise InputError(f"--encoding {encoding!r:.40} is unknown; try utf-8, utf-16 or cp1252") from None
    except ValueError:
        raise InputError(f"it is not {encoding} text; give another --encoding, or none") from None


def _code_page(data: bytes, hints: Hints, findings: Findings) -> str:
    """Digits are the same in all of them, so a wrong one spoils only names."""
    head = data[:_SAMPLE]
    names = [name.casefold() for name in (hints.time, hints.out, hints.pv) if name and not name.isascii()]
    if names:
        for page in _WINDOWS_PAGES + _OTHER_PAGES:
            text = head.decode(page, "replace").casefold()
            if all(name in text for name in names):
                return page
    page = "cp1252"
    # Single accents and degree signs are too little for a detector. Whole words of another script are not.
    if re.search(rb"[\x80-\xff]{3}", head):
        from charset_normalizer import from_bytes

        foreign = b"\n".join(line for line in head.splitlines() if not line.isascii())
        if best := from_bytes(foreign, cp_isolation=_WINDOWS_PAGES).best():
            page = best.encoding
    findings.warn(f"The file is not Unicode, and was read as {page}. If names look wrong, give --encoding.")
    return page
