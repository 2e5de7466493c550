"""Designs while the plant is still at its last operating point, tries the gains there, and goes home."""

from collections.abc import Awaitable, Callable

from drivers.device import AUTO
from hil.errors import InfeasibleError, InputError
from hil.experiment.analysis import compute, expect_as_measured
from hil.experiment.law import GAIN, INTEGRAL, LawQuestion, check_law
from hil.experiment.operating_points import OperatingPoints, is_among
from hil.experiment.point import PointTest
from hil.experiment.settling import Settling
from hil.experiment.trials.prediction import Prediction, predict
from hil.guard import Guard
from hil.store.run import StoredDesign, StoredLaw
from hil.workflows.design import design_for_device
from hil.workflows.live.application import Application
from hil.workflows.live.job import Job

_PROGRESS, _PROGRESS_AT_HOME = 0.85, 0.96  # of the run
_ON_THE_OLD_GAINS = 0.6  # periods, in which a block shows its gain and its integral
_AT_HOME = 0.7  # periods, in which a loop shows that it holds
_NUDGE, _AFTER_A_NUDGE = 1 / 3, 2.0  # of the step, and periods


async def apply_at_the_last_point(
    job: Job, application: Application, points: OperatingPoints, test: PointTest
) -> None:
    """Or leaves the gains as a proposal, if they miss the goal or the time is too short."""
    guard, run = points.guard, job.run
    settling = test.settling
    place = settling.target if settling else test.excitation.rest
    hold = settling.carry_on if settling else lambda: test.excitation.move(test.excitation.rest)
    guard.bench.observer.phase("designing", _PROGRESS)
    try:
        run.design, notes, law, expected = await compute(
            guard, _designed, application.question_about_found_gains(), meanwhile=hold
        )
    except InfeasibleError:
        await points.go_home(hold)
        raise
    run.warnings += notes
    if expected is None:
        run.warnings += [
            "No gains were applied, since only the compensator meets the goal."
        ] * run.design.meets_goal
        return await points.go_home(hold)
    trial = application.prepare(run.design, expected)
    # The loop may be going to run where no test has been.
    is_tried_at_home_too = guard.found["mode"] == AUTO and not is_among(guard, points.home_pv, run.points)
    after = points.way_home + trial.duration * is_tried_at_home_too
    if lack := application.lack_of_time(0.0, after):
        run.warnings.append(
            f"No gains were applied, since limits.duration left no time for their trial; {lack}. "
            "`hil apply` tries them without a new experiment."
        )
        return await points.go_home(hold)
    guard.bench.observer.phase("trial", _PROGRESS)
    guard.expect(least_noise=run.points[-1].model.noise)
    points.timetable.tell_left(trial.duration + trial.period + after)
    async with application.away_from_home(None if points.is_at_home else lambda: points.go_home(None)):
        if law:
            application.accept(law)
        await _come_to_rest(application, points, settling, hold)
        await application.try_gains(place)
    await points.go_home(None)
    if is_tried_at_home_too:
        guard.bench.observer.phase("trial", _PROGRESS_AT_HOME)
        expect_as_measured(guard, run.points)
        trial.reserve = 0.0
        while guard.predictor is None:
            await guard.sample()
        await application.try_gains(None)
    elif guard.reading["mode"] != guard.found["mode"] == AUTO:
        # Before they are accepted, so that whatever goes wrong in the hand-back brings the old gains back.
        await _run_in_automatic(guard, guard.rest, _AT_HOME * trial.period)
    return await application.keep()


def _designed(question: LawQuestion) -> tuple[StoredDesign, list[str], StoredLaw | None, Prediction | None]:
    """In one go on the worker, since the plant waits. Gains that miss the goal get no prediction."""
    family, loop, found = question.family, question.loop, question.registers
    design, notes = design_for_device(family, loop, found)
    if design.new.misses:
        return design, notes, None, None
    law = check_law(question) if loop.device.has_pid else None
    return design, notes, law, predict(family, loop, found, design.registers)


async def _come_to_rest(
    application: Application,
    points: OperatingPoints,
    settling: Settling | None,
    hold: Callable[[], Awaitable[None]],
) -> None:
    """On the way, the old gains run once more if the readings have yet to confirm the block's law."""
    guard, trial = points.guard, application.trial
    if settling is None:
        await trial.wait_for_calm(_ON_THE_OLD_GAINS, hold)
        return await application.require_no_contradiction()
    guard.rest_at(settling.holding, settled=True)
    law = application.law
    if (
        guard.found["mode"] == AUTO
        and settling.target == guard.found["sp"]
        and law
        and {GAIN, INTEGRAL} & set(law.doubts)
    ):
        try:
            await _run_the_old_gains(application, guard, 0.0, _ON_THE_OLD_GAINS)
        except InputError:  # a loop at rest shows that the law is wrong, but seldom what it is instead
            await guard.to_manual()
            await _run_the_old_gains(application, guard, _NUDGE * guard.loop.limits.step, _AFTER_A_NUDGE)
            raise
    return None


async def _run_the_old_gains(application: Application, guard: Guard, offset: float, periods: float) -> None:
    """From an output that is off its rest by `offset`."""
    await _run_in_automatic(guard, guard.rest + offset, periods * application.trial.period)
    await application.require_no_contradiction()


async def _run_in_automatic(guard: Guard, output: float, seconds: float) -> None:
    await guard.to_automatic(output)
    end = guard.now + seconds
    while guard.now < end:
        await guard.sample()
