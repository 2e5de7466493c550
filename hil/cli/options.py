"""Arguments and flags that several commands share."""

import functools
import inspect
from collections import ChainMap
from collections.abc import Callable, Mapping
from inspect import Parameter
from typing import Any

from typer import Argument, Option

from hil.errors import InputError
from hil.workflows import METHOD_NAMES

Command = Callable[..., None]


def flag(text: str, metavar: str | None = None, *names: str, default: Any = None) -> Any:
    """With no `names` it is called as its parameter is. A switch needs one, or it would gain a --no- form."""
    return Option(default, *names, metavar=metavar, help=text)


def argument(text: str, metavar: str | None = None, default: Any = ...) -> Any:
    return Argument(default, metavar=metavar, help=text, show_default=default not in (..., None))


LOOP_FILE = argument("The loop file.", "LOOP")
JSON = flag("Print one JSON object on standard output.", None, "--json", default=False)
YES = flag("Consent without being asked.", None, "--yes", "-y", default=False)
EMULATE = flag("Use the loop file's emulator, never its device.", None, "--emulate", default=False)
FORCE = flag("Replace FILE if it exists.", None, "--force", default=False)
NEVER_ASKS = Option(False, "--yes", "-y", hidden=True)  # scripts may still say so
PLANT_HELP = 'An expression in s, such as "K*exp(-2*s)/(10*s+1)".'
KC_HELP = "Output units per PV unit; negative for direct action."
TI = flag("Integral time in seconds. Default: no integral.")
VARY = flag("The interval of a name in the plant.", "NAME=LO:HI")
PLOT = flag("Draw the result, as .png, .svg or .pdf.", "FILE")
FOR_LOOP = flag("Design for this loop file's device and goal.", "LOOP", "--loop")

# Flags that a command gets together, as a mapping of those that were given. Each has its type.
Flags = Mapping[str, tuple[Any, Any]]
_GOAL: Flags = {
    "method": (str, flag(f"auto, {', '.join(METHOD_NAMES)}.")),
    "controller": (str, flag("pi, pd or pid.")),
    "max_sensitivity": (float, flag("Largest peak of |S| and |T|.")),
    "overshoot": (float, flag("Largest overshoot, in percent.")),
    "settling_time": (float, flag("Seconds, into a 5 % band.")),
    "output_noise": (float, flag("Largest standard deviation of the output from sensor noise.")),
    "set": (list[str], flag("A setting of the method.", "KEY=VALUE")),
}
_FORM: Flags = {
    "derivative_filter": (float, flag("The filter's time is td over this. Default 10.")),
    "scan_time": (float, flag("The PID's period in seconds. Default: continuous.")),
}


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


def intervals(vary: list[str] | None) -> dict[str, tuple[float, float]]:
    found = {}
    for name, text in assignments("--vary", vary).items():
        try:
            low, high = map(float, text.split(":")) if ":" in text else (float(text),) * 2
        except ValueError:
            raise InputError(f"--vary {name}={text}: write it as NAME=LOW:HIGH, with two numbers") from None
        found[name] = low, high
    return found


def given(**flags: Any) -> dict[str, Any]:
    return {name: value for name, value in flags.items() if value is not None}


def with_flags(command: Command, **more: Flags) -> Command:
    """Adds --json, and puts the flags of each group in place of the parameter of its name."""
    own = inspect.signature(command).parameters
    groups = {name: flags for name, flags in {"goal": _GOAL, "form": _FORM, **more}.items() if name in own}

    @functools.wraps(command)
    def flagged(json: bool | None, **arguments: Any) -> None:  # `hil.cli.run` has acted on --json already
        for group, flags in groups.items():
            arguments[group] = given(**{name: arguments.pop(name) for name in flags})
        if settings := assignments("--set", arguments.get("goal", {}).pop("set", None)):
            arguments["goal"]["set"] = settings
        command(**arguments)

    shown = [each for name, each in own.items() if name not in groups]
    for name, (kind, option) in ChainMap({"json": (bool, JSON)}, *map(dict, groups.values())).items():
        shown.append(Parameter(name, Parameter.KEYWORD_ONLY, default=option, annotation=kind | None))
    vars(flagged)["__signature__"] = inspect.Signature(shown)
    flagged.__annotations__ = {each.name: each.annotation for each in shown}
    return flagged
