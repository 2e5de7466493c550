"""Chooses the driver for a URL."""

from collections.abc import Callable
from pkgutil import resolve_name

from drivers.config import DeviceConfig
from drivers.device import Device
from drivers.schemes import SCHEMES

Now = Callable[[], float]


def open_device(config: DeviceConfig, now: Now) -> Device:
    """Does no I/O: the link opens on first use, and again after a failure.

    `now` is the plant's clock and only stamps readings and writes. Timeouts run on real time.
    """
    device: Device = resolve_name(SCHEMES[config.endpoint.scheme].driver)(config, now)
    return device
