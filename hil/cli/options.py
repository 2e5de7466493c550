"""Arguments and flags that several commands share."""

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


def typed_goal(settings: list[str] | None = None, **entries: str | float | None) -> dict[str, Any]:
    """The entries of the goal that were given as flags."""
    return given(**entries) | ({"set": assignments("--set", settings)} if settings else {})
