"""Reads the settings that a loop file requires of its device. It never writes."""

from typing import cast

from drivers.config import DeviceConfig
from drivers.device import Device, Reading, RejectedError
from drivers.steps import HasSettings, Precondition


async def unmet_preconditions(
    config: DeviceConfig, device: Device, reading: Reading, tolerance: float
) -> list[str]:
    """A message for each. `tolerance` is for `equals`, in the measurement's unit. Raises LinkError."""
    problems = []
    for name, condition in config.require.items():
        key = f"device.require.{name}"
        try:
            raw = await cast(HasSettings, device).read_setting(condition, key)
        except RejectedError as error:
            problems.append(f"{error}; if your model lacks this setting, set {key} = false")
            continue
        if not _is_met(condition, raw, config, reading, tolerance):
            problems.append(f"{key}: {condition.otherwise} (address {condition.address} reads {raw:g})")
    return problems


def _is_met(
    condition: Precondition, raw: float, config: DeviceConfig, reading: Reading, tolerance: float
) -> bool:
    if condition.equals and config.registers:
        like = config.registers.at_scales(reading.scales).sp
        # Its type may differ from the set-point's, so only the scaling is borrowed.
        return abs(like.scaled(raw) - reading[condition.equals]) <= tolerance
    if condition.one_of:
        return condition.is_among(raw, condition.one_of)
    return not condition.is_among(raw, condition.none_of)
