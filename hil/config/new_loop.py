"""A new loop file as text, with a comment on each entry."""

from collections.abc import Collection, Mapping
from typing import Any

from drivers.setup import Setup
from hil.config.toml_text import toml_text

_COMMENTS = {
    "sample_time": "seconds between readings",
    "device.profile": "supplies the registers and the PID form; entries here override it",
    "device.pid.form": "ideal, series or parallel",
    "device.pid.p": "gain, gain_percent, band_units or band_percent; the percent ones need span",
    "device.pid.i": "seconds, minutes, per_second or per_minute",
    "device.pid.d": "seconds or minutes",
    "device.pid.span": "the width of the measurement's range",
    "device.pid.scan_time": "seconds between two runs of the PID itself",
    "device.pid.action": "reverse: more output raises the measurement. direct: it lowers it",
    "limits.pv": "a run stops when the measurement heads out of this range",
    "limits.out": "the range of the output",
    "limits.step": "largest move of the output from where it rests",
    "limits.duration": "longest run, in seconds",
    "device.pid": "What the device's p, i and d mean. Check each line against its manual.",
    "device.stated": "What the profile cannot know about this device.",
    "units": "They only label values. Nothing is converted.",
    "limits": "No run ever widens these.",
}
USUAL_FORM = {"form": "ideal", "p": "gain", "i": "seconds", "d": "seconds"}
_NO_SCAN_TIME = (
    "scan_time, the seconds between two runs of the PID itself, is not stated. hil assumes sample_time,\n"
    "which softens the gains if the PID runs faster. Add a line such as scan_time = 0.1."
)
_NO_UNITS = """\
# They only label values. Nothing is converted.
# [units]
# pv = "degC"
# out = "%"

"""
_LIMITS = ("pv", "out", "step", "duration")
_OPTIONAL_TABLES = """\
# Without this table, the loop is tested where it sits.
# [experiment]
# setpoints = [{middle:g}] # operating points, as values of the measurement

# An entry that you add overrides the style's own, and must hold at every operating point.
[goal]
style = "balanced" # gentle, balanced or fast
# overshoot = 5 # percent
# settling_time = 250 # seconds, into a 5 % band
"""


def loop_text(tables: Mapping[str, Any], setup: Setup, unstated: Collection[str]) -> str:
    """`unstated` are the keys of [device.pid] that were left to their defaults."""
    notes = ["Run `hil check` on this file, and compare its values with the device, before `hil tune`."]
    device, ending = dict(tables["device"]), _OPTIONAL_TABLES.format(middle=sum(tables["limits"]["pv"]) / 2)
    if profile := setup.profile:
        notes += [f"{profile.title}. The profile has not been tried on hardware.", *profile.cautions]
    elif isinstance(device.get("pid"), dict) and not setup.rig:
        device["pid"] = USUAL_FORM | device["pid"]
    if setup.rig:
        ending += f'\n# Only for --emulate and `hil emulate`.\n[emulator]\nrig = "{setup.rig}"\n'
    comments = {**_COMMENTS, **setup.comments, "": "\n".join(filter(None, [*notes, setup.note]))}
    for key in unstated:
        comments[key] = f"assumed, not stated: {comments[key]}"
    if "device.pid.scan_time" in unstated:
        comments["device.pid"] += f"\n{_NO_SCAN_TIME}"
    limits = {key: tables["limits"][key] for key in _LIMITS}
    ordered = {"version": 1, "name": tables["name"], "sample_time": tables["sample_time"], "device": device}
    ordered |= {"limits": limits} | ({"units": tables["units"]} if "units" in tables else {})
    return f"{toml_text(ordered, comments)}\n{_NO_UNITS * ('units' not in tables and not setup.rig)}{ending}"
