"""From a command to the work that it asks for, if that is allowed. These functions read the disk."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from hil import tuning, undoing
from hil.errors import InputError
from hil.experiment.bench import Bench
from hil.experiment.job import require_no_unfinished_run
from hil.experiment.proposal import require_applicable
from hil.loopfile import Loop
from hil.opening import with_goal
from hil.service.config import ServedLoop
from hil.service.plant import Plant
from hil.service.protocol import Command
from hil.store.history import History
from hil.store.run import Run
from hil.store.runs import load_run


@dataclass(frozen=True)
class Order:
    loop: Loop
    work: Callable[[Bench], Awaitable[Run]]


def require_allowed(command: Command, served: ServedLoop) -> None:
    needed = ("tune", "apply") if command.action == "fetch" else (command.action,)
    if command.action != "abort" and not set(needed) & set(served.allow):
        allowed = ", ".join(dict.fromkeys((*served.allow, "abort")))
        raise InputError(f"{command.action} is not allowed on this loop; the service file allows {allowed}")


def own_run(plant: Plant, run_id: str) -> Run:
    folder = plant.home.runs / run_id
    if not (folder / "run.json").is_file():
        raise InputError(f"there is no run {run_id}")
    run = load_run(folder)
    if run.loop_key != plant.key:
        raise InputError(f"run {run_id} belongs to another loop")
    return run


def order_for(command: Command, served: ServedLoop, plant: Plant) -> Order:
    """For tune, apply and rollback. Raises InputError."""
    loop, ceiling = served.loop, served.ceiling
    require_no_unfinished_run(plant.home, plant.loop, plant.emulated)
    if command.action == "tune":
        loop = with_goal(loop, command.goal or {})
        if loop.goal.max_sensitivity is None or loop.goal.max_sensitivity > ceiling:
            raise InputError(f"goal.max_sensitivity: it must be a number up to the ceiling of {ceiling:g}")
        return Order(loop, tuning.tune)
    if command.action == "apply":
        proposal = own_run(plant, command.run or "")
        design = require_applicable(proposal, loop, plant.emulated)
        # A run made at the terminal had no ceiling. One that met a goal under the ceiling is under it.
        reached = design.new.predicted["max_sensitivity"]
        if not min(reached, design.goal.get("max_sensitivity") or reached) <= ceiling:
            raise InputError(
                f"run {proposal.id} has a max_sensitivity of {reached:.3g}, past the ceiling of {ceiling:g}"
            )
        return Order(loop, lambda bench: tuning.apply(bench, proposal))
    if not loop.device.has_pid:
        raise InputError("a TCLab holds no gains to roll back")
    undoing.last_change(History(plant.folder))
    return Order(loop, undoing.rollback)
