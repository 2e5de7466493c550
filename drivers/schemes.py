"""Every kind of device, by the scheme of its URL."""

from typing import NamedTuple


class Scheme(NamedTuple):
    # Takes a DeviceConfig and a clock. It is named, not imported, so that only its users load its library.
    driver: str
    baud: int | None = None  # the default; None for a network


_MODBUS = "drivers.modbus.device:open_modbus"
SCHEMES = {
    "modbus-tcp": Scheme(_MODBUS),
    "modbus-rtu-tcp": Scheme(_MODBUS),
    "modbus-rtu": Scheme(_MODBUS, 19200),
    "modbus-ascii": Scheme(_MODBUS, 19200),
    "serial": Scheme("drivers.line.device:LineDevice", 115200),
    "tclab": Scheme("drivers.tclab.device:TclabDevice", 115200),
}
NETWORK_SCHEMES = tuple(name for name, scheme in SCHEMES.items() if scheme.baud is None)
