"""Finds the profile that a loop file names, and fills the loop file in from it."""

import difflib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from drivers import profiles
from drivers.config import DeviceConfig
from drivers.pid_form import PidForm
from drivers.profiles.keypad import Keypad, form_entries
from drivers.profiles.profile import VERSION, Profile
from drivers.profiles.resolve import resolve
from drivers.setup import setting
from hil.config.files import home_folder
from hil.config.toml_file import read_toml, validated
from hil.errors import InputError


def load_profile(name: str, folder: Path) -> Profile:
    """A name that ends in .toml or holds a slash is a path, from `folder`."""
    if not name.isprintable():
        raise InputError("it holds a control character")
    is_path = name.lower().endswith(".toml") or "/" in name or "\\" in name
    path = folder / name if is_path else _named(name)
    return validated(Profile, read_toml(path, VERSION), str(path))


def _named(name: str) -> Path:
    own = home_folder() / "profiles"
    known = {path.stem: path for place in (profiles.FOLDER, own) for path in sorted(place.glob("*.toml"))}
    if name in known:
        return known[name]
    near = difflib.get_close_matches(name.lower(), known, n=1)
    hint = f"did you mean {near[0]}? " if near else ""
    raise InputError(
        f"there is no profile {name!r:.60}; {hint}The profiles are {', '.join(known)}. Your own go in {own}"
    )


def keypad_of(name: str, stated: Mapping[str, Any], sign: int) -> DeviceConfig:
    """A vendor's form and units, with no URL. `stated` has keys such as pid.span; `sign` is the plant's."""
    given: dict[str, Any] = {"action": "reverse" if sign > 0 else "direct"}
    for key, value in stated.items():
        if not key.startswith("pid."):
            raise InputError(f"--set {key:.60}: only keys of [device.pid] matter here, such as pid.span")
        given[key.removeprefix("pid.")] = setting(value) if isinstance(value, str) else value
    try:
        entries = form_entries(load_profile(name, Path()), given)
    except ValueError as error:
        raise InputError(f"--profile: {error}") from None
    return Keypad.model_construct(url="", pid=validated(PidForm, entries, section="pid"))


def with_profile(tables: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Tables that need no profile any more. Those of a stored run, which have `about`, are already so."""
    device = tables.get("device")
    if not isinstance(device, dict) or not isinstance(device.get("profile"), str) or "about" in device:
        return tables
    try:
        profile = load_profile(device["profile"], folder)
        filled = tables | {"device": resolve(profile, device)}
    except ValueError as error:
        raise InputError(f"device.profile: {error}") from None
    if profile.sample_time is not None:
        filled.setdefault("sample_time", profile.sample_time)
    emulator = tables.get("emulator", {})
    if isinstance(emulator, dict) and isinstance(own := emulator.get("controller", {}), dict):
        filled["emulator"] = emulator | {"controller": profile.emulator | own}
    return filled
