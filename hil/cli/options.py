"""Arguments and flags that several commands share."""

import functools
import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from hil.errors import InputError

LoopFile = Annotated[Path, Argument(metavar="LOOP", help="The loop file.", show_default=False)]
Json = Annotated[bool, Option("--json", help="Print one JSON object on standard output.")]
Yes = Annotated[bool, Option("--yes", "-y", help="Consent without being asked.")]
Emulate = Annotated[bool, Option("--emulate", help="Use the loop file's emulator, never its device.")]

Method = Annotated[
    str | None,
    Option(
        "--method",
        help="auto, optimal, harmonic, triple-pole, portrait, lambert-w, two-dof, compensator, chr, "
        "equalization, simc, amigo or ziegler-nichols.",
    ),
]
Controller = Annotated[str | None, Option("--controller", help="pi, pd or pid.")]
MaxSensitivity = Annotated[float | None, Option("--max-sensitivity", help="Largest peak of |S| and |T|.")]
Overshoot = Annotated[float | None, Option("--overshoot", help="Largest overshoot, in percent.")]
SettlingTime = Annotated[float | None, Option("--settling-time", help="Seconds, into a 5 % band.")]
OutputNoise = Annotated[
    float | None, Option("--output-noise", help="Largest standard deviation of the output from sensor noise.")
]
Set = Annotated[list[str] | None, Option("--set", metavar="KEY=VALUE", help="A setting of the method.")]
_GOAL_FLAGS = {
    "method": Method,
    "controller": Controller,
    "max_sensitivity": MaxSensitivity,
    "overshoot": Overshoot,
    "settling_time": SettlingTime,
    "output_noise": OutputNoise,
    "set": Set,
}

Command = Callable[..., None]


def assignments(flag: str, items: list[str] | None) -> dict[str, str]:
    found = {}
    for item in items or ():
        key, equals, value = (part.strip() for part in item.partition("="))
        if not (key and equals and value):
            raise InputError(f"{flag} {item!r}: it must be a name, =, and a value")
        if key in found:
            raise InputError(f"{flag}: {key} is given twice")
        found[key] = value
    return found


def given(**flags: Any) -> dict[str, Any]:
    return {name: value for name, value in flags.items() if value is not None}


def taking_flags(wrapper: Command, command: Command, flags: Mapping[str, Any], hidden: str = "") -> Command:
    """Shows the command line library `command`'s parameters, less `hidden`, and then `flags`."""
    kept = [each for each in inspect.signature(command).parameters.values() if each.name != hidden]
    added = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
        for name, annotation in flags.items()
    ]
    functools.update_wrapper(wrapper, command)
    vars(wrapper)["__signature__"] = inspect.Signature([*kept, *added])
    wrapper.__annotations__ = {each.name: each.annotation for each in (*kept, *added)}
    return wrapper


def with_goal_flags(command: Command) -> Command:
    """The command's parameter `goal` gets the entries that were given."""

    def flagged(**arguments: Any) -> None:
        goal = given(**{name: arguments.pop(name) for name in _GOAL_FLAGS})
        if "set" in goal:
            goal["set"] = assignments("--set", goal["set"])
        command(goal={name: value for name, value in goal.items() if value != {}}, **arguments)

    return taking_flags(flagged, command, _GOAL_FLAGS, hidden="goal")
