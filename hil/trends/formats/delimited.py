"""Finds what separates the cells of a text file, and splits it."""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import islice

from hil.errors import InputError
from hil.trends.cells.kinds import is_value
from hil.trends.contents import Grid, Row
from hil.trends.formats.text import Text
from hil.trends.hints import SEPARATORS, Findings, Hints
from hil.trends.limits import HEAD_ROWS

_JUDGED_LINES = 40
_MOST_LINES_IN_A_CELL = 8
_FOOTER_LINES = 4
_ONE_QUOTED_CELL = re.compile(r'"((?:[^"]|"")*+)"\s*')
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*$', re.IGNORECASE)
_BELONGS_TO_THE_LAST = re.compile(r"[(\[].*[)\]]|[AP]M|[ap]m|%|°[CF]")


def grid_of(text: Text, hints: Hints, findings: Findings) -> Grid:
    head = list(islice((line for line in text.lines() if line.strip(' \t\n,;|"')), HEAD_ROWS))
    declared = _DECLARED.match(head[0].rstrip("\n ")) if head else None
    # A spreadsheet that expected another separator saves each whole line as one quoted cell.
    wrapped = all(_ONE_QUOTED_CELL.fullmatch(line) for line in head[len(head) // 2 : -_FOOTER_LINES])
    wrapped = wrapped and len(head) > 4 * _FOOTER_LINES

    def lines() -> Iterator[str]:
        return map(_unwrapped, text.lines()) if wrapped else text.lines()

    if hints.separator:
        separator = SEPARATORS[hints.separator]
    elif declared and declared[1] != '"':
        separator = declared[1]
    else:
        # csv.Sniffer takes decimal commas and title blocks for the table. Numbers are the better witness.
        middle = [_unwrapped(line) if wrapped else line for line in head[len(head) // 2 :]]
        sample = middle[:: len(middle) // _JUDGED_LINES + 1]
        separator = max(SEPARATORS.values(), key=lambda each: _share_of_values(sample, each))
    names = {mark: name for name, mark in SEPARATORS.items()}
    findings.dialect |= {"format": "text", "separator": names.get(separator, separator)}

    def split_widely(number: int) -> list[str]:
        return re.split(r"\s{2,}|\t", next(islice(text.lines(), number - 1, None)).strip().lstrip("#% "))

    return Grid(lambda: split(lines(), separator), separator, split_widely if separator == " " else None)


def _unwrapped(line: str) -> str:
    found = _ONE_QUOTED_CELL.fullmatch(line)
    return found[1].replace('""', '"') + "\n" if found else line


def split(lines: Iterable[str], separator: str) -> Iterator[Row]:
    spaced = separator == " "
    if spaced:
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader, done = csv.reader(lines, delimiter=separator, skipinitialspace=True), 0
    try:
        for cells in reader:
            if reader.line_num - done > _MOST_LINES_IN_A_CELL:
                raise csv.Error
            cells = _rejoined(cells) if spaced else [cell.strip() for cell in cells]
            if any(cells):
                yield done + 1, cells
            done = reader.line_num
    except csv.Error:
        raise InputError(f"line {done + 1} opens a quotation mark that is not closed") from None


def _rejoined(words: list[str]) -> list[str]:
    cells = words[:1]
    for word in words[1:]:
        if not word[-1:].isdigit() and _BELONGS_TO_THE_LAST.fullmatch(word):
            cells[-1] += f" {word}"
        else:
            cells.append(word.strip())
    return cells


def _share_of_values(lines: list[str], separator: str) -> float:
    """Of the characters, in cells that are a number or a time."""
    good = every = 0
    for line in lines:
        for _, cells in split([line], separator):
            every += sum(map(len, cells))
            # With decimal commas between spaces, "0,500 122,840" has a false number in its middle.
            values = (cell for cell in cells if separator != "," or not re.fullmatch(r"\d+ \d+", cell))
            if len(cells) > 1:
                good += sum(len(cell) for cell in values if is_value(cell))
    return good / max(every, 1)
