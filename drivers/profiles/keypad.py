"""A profile's controller with no link to it, whose gains a person types in."""

from collections.abc import Mapping
from typing import Any

from drivers.config import DeviceConfig
from drivers.device import Signal
from drivers.profiles.profile import Profile
from drivers.profiles.resolve import pid_table


class Keypad(DeviceConfig):
    @property
    def signals(self) -> frozenset[Signal]:
        return frozenset(("p", "i", "d"))


def form_entries(profile: Profile, given: Mapping[str, Any]) -> dict[str, Any]:
    """The [device.pid] that the profile has with these keys of it given. Raises ValueError."""
    answers = {f"pid.{key}": value for key, value in given.items()}
    asked = [each for each in profile.statements if each.key.startswith("pid.")]
    for each in (each for each in asked if each.applies(answers)):
        answer = answers.get(each.key, each.default)
        if answer is None or (each.choices and str(answer) not in each.choices):
            ways = [f"--set {each.key}={name} ({choice.means})" for name, choice in each.choices.items()]
            raise ValueError(f"{each.question} Add {' or '.join(ways) or f'--set {each.key}=NUMBER'}")
    return pid_table(profile.model_copy(update={"statements": asked}), given)
