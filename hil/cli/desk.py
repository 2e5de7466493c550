"""Design and judgement without a plant."""

from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

from drivers.device import Signal
from hil.cli.output import Output
from hil.cli.render import run_text
from hil.errors import InputError
from hil.experiment import analysis
from hil.experiment.workers import InlineWorker
from hil.loopfile import Loop
from hil.opening import with_goal
from hil.report.keeping import with_report
from hil.store.history import History
from hil.store.home import Home
from hil.store.run import Run
from hil.store.runs import load_run, new_run_id, run_folder, save_run
from hil.summary import nearest_goal, run_summary
from hil.tomlfile import validated


def _last_known_state(home: Home, source: Run) -> dict[Signal, float]:
    """What the run found, with the gains that hil has written since. An emulated plant keeps none."""
    state = dict(source.found)
    for entry in [] if source.emulated else History(home.of_loop(source.loop_key)).entries():
        if entry.action in ("apply", "rollback") and entry.time >= source.started:
            state |= entry.after
    return state


def design_again(output: Output, name: str, goal: Mapping[str, Any]) -> None:
    """Stores a new proposal, which `hil apply` takes like any other."""
    home = Home.default()
    source = load_run(run_folder(home, name))
    loop = with_goal(validated(Loop, source.loop, f"run {source.id}"), goal)
    if len(source.points) < loop.experiment.point_count:
        raise InputError(
            f"run {source.id} did not measure every operating point, so nothing can be designed from it"
        )
    found = _last_known_state(home, source)
    design, notes = InlineWorker().submit(analysis.propose, source.family(), loop, found).result()
    run = Run(
        id=new_run_id(),
        command="design",
        started=datetime.now(UTC),
        loop=loop.model_dump(mode="json", exclude_none=True),
        loop_key=source.loop_key,
        emulated=source.emulated,
        status="proposed" if design.meets_goal else "infeasible",
        reason=None if design.meets_goal else nearest_goal(design),
        source_run=source.id,
        found=found,
        out_limits=source.out_limits,
        points=source.points,
        design=design,
        law=source.law,
        warnings=list(dict.fromkeys(source.warnings + notes)),
    )
    folder = save_run(home, run)
    result = with_report(run_summary(run), folder, run)
    output.finish(result, lambda: run_text(result))
