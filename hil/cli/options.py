"""Arguments and flags that several commands share."""

import functools
import inspect
import textwrap
from collections import ChainMap
from collections.abc import Callable, Mapping
from inspect import Parameter
from typing import Any

from typer import Argument, Option

from hil.errors import InputError
from hil.workflows import METHOD_NAMES

Command = Callable[..., None]
_HAVE_DETAILS = ("demo", "tune", "apply", "control", "identify", "design", "simulate")


def flag(text: str, metavar: str | None = None, *names: str, default: Any = None) -> Any:
    """With no `names` it is called as its parameter is. A switch needs one, or it would gain a --no- form."""
    return Option(default, *names, metavar=metavar, help=text)


def argument(text: str, metavar: str | None = None, default: Any = ...) -> Any:
    return Argument(default, metavar=metavar, help=text, show_default=default not in (..., None))


LOOP_FILE = argument("The loop file.", "LOOP")
JSON = flag("Print one JSON object on standard output.", None, "--json", default=False)
VERBOSE = flag(
    "Also show the plant, the worst case and the other methods.", None, "--verbose", "-v", default=False
)
YES = flag("Consent without being asked.", None, "--yes", "-y", default=False)
EMULATE = flag("Use the loop file's emulator, never its device.", None, "--emulate", default=False)
FORCE = flag("Replace FILE if it exists.", None, "--force", default=False)
NEVER_ASKS = Option(False, "--yes", "-y", hidden=True)  # scripts may still say so
PLANT_HELP = 'An expression in s, such as "K*exp(-2*s)/(10*s+1)".'
KC_HELP = "Output units per PV unit; negative for direct action."
TI = flag("Integral time in seconds. Default: no integral.")
VARY = flag("The interval of a name in the plant.", "NAME=LO:HI")
PLOT = flag("Draw the result, as .png, .svg or .pdf.", "FILE")
PROFILE = flag("Give and show gains in this vendor's form and units. It needs no URL.", "NAME")
WEIGHT = flag(
    "The set-point weight that your PID has; 1 if it has none. Default: hil chooses one.", "B", "--b"
)
FOR_LOOP = flag("Design for this loop file's device and goal.", "LOOP", "--loop")

# Flags that a command gets together, as a mapping of those that were given. Each has its type.
Flags = Mapping[str, tuple[Any, Any]]
_GOAL: Flags = {
    "style": (str, flag("gentle, balanced or fast. Default: the loop file's; with none, as fast.", "STYLE")),
    "method": (str, flag(f"One of {', '.join(METHOD_NAMES)}. Default: auto, the best of them.", "METHOD")),
    "controller": (str, flag("pi, pd or pid. Default: the style's, or pid.", "KIND")),
    "max_sensitivity": (
        float,
        flag("Robustness: 1.3 is very safe, and 2 rings. Default: the style's, or 1.6.", "PEAK"),
    ),
    "overshoot": (float, flag("Largest overshoot. Default: the style's, or no limit.", "PERCENT")),
    "settling_time": (float, flag("Longest time to settle into a 5 % band. Default: no limit.", "SECONDS")),
    "output_noise": (
        float,
        flag(
            "Largest standard deviation of the output from sensor noise, in output units. Default: the "
            "style's, or 2 % of the output's range.",
            "SIZE",
        ),
    ),
    "set": (list[str], flag("A key of the method, such as lambda=30, or of --profile.", "KEY=VALUE")),
}
_FORM: Flags = {
    "derivative_filter": (float, flag("The derivative's filter time is td over this. Default: 10.", "N")),
    "scan_time": (float, flag("How often the PID acts. Default: continuously.", "SECONDS")),
}


def device_keys(goal: dict[str, Any]) -> dict[str, str]:
    """Takes those out of --set that describe a device, such as pid.span. A method's keys have no dot."""
    settings = goal.pop("set", {})
    if own := {key: value for key, value in settings.items() if "." not in key}:
        goal["set"] = own
    return {key: value for key, value in settings.items() if key not in own}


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


def help_of(command: Command) -> dict[str, Any]:
    """Its docstring says what it does, and then gives examples. The list of commands cuts nothing."""
    does, _, examples = (inspect.getdoc(command) or "").partition("\n\n")
    # The library leaves a paragraph unwrapped if it starts with \b.
    return {"help": does, "short_help": does, "epilog": f"\b\nExample:\n{textwrap.indent(examples, '  ')}"}


def with_flags(command: Command, **more: Flags) -> Command:
    """Adds --json and --verbose, and puts the flags of each group in place of the parameter of its name."""
    own = inspect.signature(command).parameters
    groups = {name: flags for name, flags in {"goal": _GOAL, "form": _FORM, **more}.items() if name in own}

    @functools.wraps(command)
    def flagged(json: bool | None, verbose: bool | None = None, **arguments: Any) -> None:
        arguments["context"].obj.verbose |= bool(verbose)  # `hil.cli.run` has acted on --json already
        for group, flags in groups.items():
            arguments[group] = given(**{name: arguments.pop(name) for name in flags})
        if settings := assignments("--set", arguments.get("goal", {}).pop("set", None)):
            arguments["goal"]["set"] = settings
        command(**arguments)

    shown = [each for name, each in own.items() if name not in groups]
    common = {"verbose": (bool, VERBOSE)} if command.__name__ in _HAVE_DETAILS else {}
    for name, (kind, option) in ChainMap(
        common | {"json": (bool, JSON)}, *map(dict, groups.values())
    ).items():
        shown.append(Parameter(name, Parameter.KEYWORD_ONLY, default=option, annotation=kind | None))
    vars(flagged)["__signature__"] = inspect.Signature(shown)
    flagged.__annotations__ = {each.name: each.annotation for each in shown}
    return flagged
