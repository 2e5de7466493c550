"""Chooses the driver for a URL."""

from collections.abc import Callable

from drivers.config import DeviceConfig
from drivers.device import Device

Now = Callable[[], float]


def open_device(config: DeviceConfig, now: Now) -> Device:
    """Does no I/O: the link opens on first use, and again after a failure.

    `now` is the plant's clock and only stamps readings and writes. Timeouts run on real time.
    """
    return _DRIVERS[config.endpoint.scheme](config, now)


# Each driver is imported on demand, so that a command which opens no device does not load its library.
def _open_modbus(config: DeviceConfig, now: Now) -> Device:
    from drivers.modbus.device import ModbusDevice
    from drivers.modbus.line import Timing
    from drivers.modbus.link import ModbusLink

    if config.registers is None:
        raise ValueError("a Modbus device needs a register map")
    link = ModbusLink(config.endpoint, Timing(config.timeout, config.gap, now), echo=config.echo)
    return ModbusDevice(link, config, config.registers, now)


def _open_line(config: DeviceConfig, now: Now) -> Device:
    from drivers.line.device import LineDevice

    return LineDevice(config, now)


def _open_tclab(config: DeviceConfig, now: Now) -> Device:
    from drivers.tclab.device import TclabDevice

    return TclabDevice(config, now)


_DRIVERS: dict[str, Callable[[DeviceConfig, Now], Device]] = {
    "modbus-tcp": _open_modbus,
    "modbus-rtu-tcp": _open_modbus,
    "modbus-rtu": _open_modbus,
    "modbus-ascii": _open_modbus,
    "serial": _open_line,
    "tclab": _open_tclab,
}
