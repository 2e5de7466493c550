from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

from typer import Context

from hil.cli import options as o
from hil.results.words import listed, table, warning_lines

if TYPE_CHECKING:
    from hil.workflows.runs import ListedChange, ListedRun, RunList

_USUAL_LIMIT = 20


def runs(
    context: Context,
    loop: Path | None = o.argument("A loop file. By default, every loop.", "LOOP", default=None),
    limit: int | None = o.flag(
        f"Show only the newest N; 0 shows all. Default: {_USUAL_LIMIT}, or all with --json.", "N"
    ),
) -> None:
    """List runs and changes of gains, newest first.

    hil runs loop.toml
    """
    from hil.workflows.inputs import Home
    from hil.workflows.runs import Runs

    if limit is None:
        limit = 0 if context.obj.as_json else _USUAL_LIMIT
    context.obj.show(Runs(loop, limit).run(Home.default()), lambda result: _text(result, limit))


def _text(result: "RunList", limit: int) -> str:
    lines = ["Runs, newest first, in this computer's time:" if result.runs else "There are no runs to show."]
    rows = [
        [run.id, _local(run.time), _kind(run), run.status.replace("_", " "), _loop(run)]
        for run in result.runs
    ]
    lines += _entries(rows, [*map(_design, result.runs)])
    if changes := result.changes:
        rows = [[each.run or "-", _local(each.time), each.action, each.who, _loop(each)] for each in changes]
        lines += [
            "",
            "Changes of gains, in the device's own units:",
            *_entries(rows, [*map(_change, changes)]),
        ]
    lines += ["", f"Only the newest {limit} are shown. `--limit 0` shows all."] * result.truncated
    return "\n".join(lines + warning_lines(result.warnings))


def _entries(rows: list[list[str]], details: list[list[str]]) -> list[str]:
    """Each row with its details below it, so that a narrow terminal holds them."""
    heads = table([[" ".join(cell.split()) for cell in row] for row in rows]).split("\n") if rows else []
    pairs = zip(heads, details, strict=True)
    return [line for head, below in pairs for line in (head, *(f"      {each}" for each in below))]


def _local(time: str) -> str:
    return f"{datetime.fromisoformat(time).astimezone():%Y-%m-%d %H:%M}"


def _kind(run: "ListedRun") -> str:
    return "what-if" if run.what_if else run.command


def _loop(entry: "ListedRun | ListedChange") -> str:
    return entry.loop + ", emulated" * entry.emulated


def _design(run: "ListedRun") -> list[str]:
    how, gains = ", ".join(filter(None, [run.method, run.style])), run.gains or run.pid
    source = f"{'undoes' if run.command == 'rollback' else 'from'} run {run.source_run}"
    return [f"{how}: {listed(gains)}" if gains else how] * bool(how) + [source] * bool(run.source_run)


def _change(change: "ListedChange") -> list[str]:
    if not change.after:
        return ["the new gains were taken back"]
    return [f"from  {listed(change.before)}", f"to    {listed(change.after)}"]
