"""The shipped plants, by the names that a loop file gives them."""

from pkgutil import resolve_name

from firmware_sim.rigs.base import Rig

# Each is the class of that name, capitalised, in the file of that name.
RIGS = ("tank", "level", "conveyor", "boiler", "reactor", "recycle", "dryer", "heater")


def new_rig(name: str) -> Rig:
    rig: Rig = resolve_name(f"firmware_sim.rigs.{name}:{name.capitalize()}")()
    return rig
