"""The shipped device profiles: one TOML file each, in this folder."""

import tomllib
from pathlib import Path

from drivers.profiles.profile import Profile

FOLDER = Path(__file__).parent


def profile_names() -> list[str]:
    return sorted(path.stem for path in FOLDER.glob("*.toml"))


def describe_profile(name: str) -> Profile:
    """Raises ValueError for a name that is not shipped."""
    if name not in profile_names():
        raise ValueError(f"there is no profile {name!r}; the profiles are {', '.join(profile_names())}")
    return Profile.model_validate(tomllib.loads((FOLDER / f"{name}.toml").read_text("utf-8")))
