"""How large a trend file may be. A week at one sample a second is 604,800 rows."""

from hil.errors import InputError

MAX_BYTES = 200 * 2**20
MAX_LINES = 2_500_000
MAX_COLUMNS = 1000
MAX_LINE_LENGTH = 100_000  # characters
MAX_UNPACKED_BYTES = 500 * 2**20  # of an xlsx
MAX_DATES = 4000  # different days
MAX_FILES = 12
HEAD_ROWS = 600  # the layout is found from these, so a title block may take up to half of them


def require_at_most(count: int, limit: int, things: str, holder: str = "it has") -> None:
    if count > limit:
        raise InputError(f"{holder} more than the limit of {limit:,} {things}")
