"""Runs a command on a plant: consent, signals, progress, and the result."""

import asyncio
import os
from collections.abc import Awaitable, Callable, Mapping
from contextlib import AsyncExitStack, nullcontext
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from hil import controlling, tuning, undoing
from hil.awake import kept_awake
from hil.cli import consent
from hil.cli.output import Output, say
from hil.cli.progress import Progress
from hil.cli.render import control_text, run_text
from hil.cli.signals import stop_on_signals
from hil.emulation import emulated_bench, shipped_loop_files
from hil.errors import InputError
from hil.experiment.bench import Bench
from hil.experiment.install import require_writable
from hil.experiment.job import require_no_unfinished_run
from hil.experiment.proposal import require_applicable
from hil.experiment.workers import InlineWorker, worker_pool
from hil.loopfile import Loop
from hil.opening import open_loop, real_bench, with_goal
from hil.report.keeping import reports_are_wanted, with_report
from hil.report.painter import Painter, helped_painter
from hil.store.history import History
from hil.store.home import Home, loop_key
from hil.store.run import Run
from hil.store.runs import latest_proposal, load_run, run_folder
from hil.summary import bare_summary, run_summary
from hil.tomlfile import validated
from hil.unfinished import Claim

Result = TypeVar("Result")


def on_bench(
    loop: Loop,
    work: Callable[[Bench], Awaitable[Result]],
    *,
    emulate: bool = False,
    computes: bool = True,
    writes: bool = True,
) -> Result:
    async def run() -> Result:
        async with AsyncExitStack() as stack:
            progress = Progress()
            stack.callback(progress.close)
            if emulate:
                bench = await stack.enter_async_context(emulated_bench(loop, Home.default()))
            else:
                if writes:
                    stack.enter_context(kept_awake(progress.tell))
                worker = stack.enter_context(worker_pool()) if computes else InlineWorker()
                bench = await stack.enter_async_context(real_bench(loop, Home.default(), worker))
                bench.ask_for_condition = progress.ask_for_condition
            bench.observer = progress

            def stop(reason: str) -> None:
                bench.stop.set(reason)
                if writes:
                    progress.tell("Stopping. The loop is being restored; that cannot be interrupted.")

            stop_on_signals(stop)  # for good, so that a late signal cannot cut the result short
            return await work(bench)

    return asyncio.run(run())


def _run_and_finish(
    output: Output,
    loop: Loop,
    work: Callable[[Bench], Awaitable[Run]],
    text: Callable[[Mapping[str, Any]], str] = run_text,
    *,
    emulate: bool = False,
    computes: bool = True,
) -> None:
    # An emulated run is over in seconds, so loading matplotlib meanwhile pays. A real one is left in peace.
    is_helped = emulate and computes and reports_are_wanted() and (os.cpu_count() or 1) > 1
    with helped_painter() if is_helped else nullcontext(Painter()) as painter:
        _finish(output, on_bench(loop, work, emulate=emulate, computes=computes), text, painter)


def _finish(output: Output, run: Run, text: Callable[[Mapping[str, Any]], str], painter: Painter) -> None:
    try:
        if run.status == "needs_attention" and reports_are_wanted():
            say(f"{run.reason}\nDrawing the report.")  # whoever must act should not wait for a page
        result = with_report(run_summary(run), Home.default().runs / run.id, run, painter)
        if run.design is not None and not validated(Loop, run.loop).device.has_pid:
            result["gains_kept_with_run"] = True
        output.finish(result, lambda: text(result))
    except Exception as error:  # the status says how the plant is, so it must come out whatever else fails
        bare = bare_summary(run, error)
        output.finish(bare, lambda: bare["reason"])


def demo(output: Output, rig: str) -> None:
    files = shipped_loop_files()
    if rig not in files:
        raise InputError(f"there is no rig {rig!r}; the rigs are {', '.join(files)}")
    say(f"Tuning the emulated rig {rig}. Its loop file is {files[rig]}")
    _run_and_finish(output, open_loop(files[rig]), lambda bench: tuning.tune(bench, apply=True), emulate=True)


def tune(
    output: Output, path: Path, goal: Mapping[str, Any], *, apply: bool, emulate: bool, yes: bool
) -> None:
    loop = with_goal(open_loop(path), goal)
    require_no_unfinished_run(Home.default(), loop, emulate)
    if apply:
        require_writable(loop)
    intentions = consent.of_experiment(loop) + (consent.of_writing(loop) + consent.of_trial(loop)) * apply
    consent.ask(loop, intentions, emulate=emulate, yes=yes)
    _run_and_finish(output, loop, lambda bench: tuning.tune(bench, apply=apply), emulate=emulate)


def _loop_and_proposal(path: Path, name: str | None, emulate: bool) -> tuple[Loop, Run]:
    loop, home = open_loop(path), Home.default()
    require_no_unfinished_run(home, loop, emulate)
    proposal = load_run(run_folder(home, name)) if name else latest_proposal(home, loop_key(loop, emulate))
    return loop, proposal


def apply(output: Output, path: Path, name: str | None, *, emulate: bool, yes: bool) -> None:
    loop, proposal = _loop_and_proposal(path, name, emulate)
    design = require_applicable(proposal, loop, emulate)
    consent.ask(
        loop, consent.of_writing(loop, design.registers) + consent.of_trial(loop), emulate=emulate, yes=yes
    )
    _run_and_finish(output, loop, lambda bench: tuning.apply(bench, proposal), emulate=emulate)


def control(
    output: Output,
    path: Path,
    name: str | None,
    *,
    setpoint: float | None,
    duration: float | None,
    emulate: bool,
    yes: bool,
) -> None:
    loop, proposal = _loop_and_proposal(path, name, emulate)
    plan = controlling.plan_control(proposal, loop, emulate, setpoint, duration)
    consent.ask(loop, consent.of_control(loop, plan), emulate=emulate, yes=yes)
    work = partial(controlling.control, plan=plan)
    _run_and_finish(output, loop, work, _control_text, emulate=emulate, computes=False)


def _control_text(result: Mapping[str, Any]) -> str:
    return control_text(result) + (f"\nReport: {result['report']}" if "report" in result else "")


def rollback(output: Output, path: Path, *, yes: bool) -> None:
    loop, home = open_loop(path), Home.default()
    require_no_unfinished_run(home, loop)
    if not loop.device.has_pid:
        raise InputError("a TCLab holds no gains to roll back; `hil control LOOP RUN` runs an earlier run's")
    require_writable(loop)
    change = undoing.last_change(History(home.of_loop(loop_key(loop))))
    made = f"undo the change that {change.who} made at {change.time:%Y-%m-%d %H:%M} UTC"
    consent.ask(loop, [made, *consent.of_writing(loop, change.before)], emulate=False, yes=yes)
    _run_and_finish(output, loop, undoing.rollback, computes=False)


def recover(output: Output, path: Path, run: str | None) -> None:
    claim = Claim.of(Home.default(), open_loop(path), run)
    words = on_bench(claim.as_journalled, partial(undoing.recover, claim=claim), computes=False)
    output.finish({"status": "ok", "reason": words}, lambda: words)
