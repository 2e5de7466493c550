"""Every protocol, by the scheme of its URLs."""

from typing import NamedTuple


class Scheme(NamedTuple):
    config: str  # its DeviceConfig. It is named, not imported, so that only its users load it
    port: int = 0  # the default, for a network
    baud: int = 0  # the default, for a serial port
    has_path: bool = False  # a network URL may go on after its port
    has_names: bool = False  # its tags can be listed. If not, it has addresses, and no blocks


OPC_UA = "opc.tcp"
_MODBUS = "drivers.modbus.config:ModbusConfig"
SCHEMES = {
    "modbus-tcp": Scheme(_MODBUS, port=502),
    "modbus-rtu-tcp": Scheme(_MODBUS, port=502),
    "modbus-rtu": Scheme(_MODBUS, baud=19200),
    "modbus-ascii": Scheme(_MODBUS, baud=19200),
    "serial": Scheme("drivers.line.config:LineConfig", baud=115200),
    "tclab": Scheme("drivers.tclab.config:TclabConfig", baud=115200),
    OPC_UA: Scheme("drivers.opcua.config:OpcUaConfig", port=4840, has_path=True, has_names=True),
    "enip": Scheme("drivers.enip.config:EnipConfig", port=44818, has_names=True),
    "s7": Scheme("drivers.s7.config:S7Config", port=102),
}
