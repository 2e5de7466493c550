"""The words in a controller that are not its signals: scales, locks, and whatever a run requires."""

from collections.abc import Sequence

from drivers.config import DeviceConfig
from drivers.device import Signal
from drivers.modbus.config import ModbusConfig
from drivers.modbus.points import Point
from firmware_sim.encoding import Bits
from firmware_sim.quirks import Preset
from firmware_sim.wiring import registers_of

Place = tuple[str, int]


def places_of(point: Point) -> list[Place]:
    return [(point.table, address) for address in range(point.address, point.end)]


class Memory:
    """At power-up each precondition is met, no enable step is in force, and a scale is its second choice."""

    def __init__(self, device: DeviceConfig, presets: Sequence[Preset]) -> None:
        self.words: dict[Place, int] = {}
        self._sources = {signal: register.scale_from for signal, register in registers_of(device).items()}
        if isinstance(device, ModbusConfig):
            self._power_up(device)
        for preset in presets:
            self.set(preset, preset.value)

    def _power_up(self, device: ModbusConfig) -> None:
        for source in filter(None, self._sources.values()):
            self.set(source, min(1, len(source.scales) - 1))
        for condition in device.require.values():
            others = sorted(set(range(len(condition.none_of) + 1)) - {*condition.none_of})
            self.set(condition, (condition.one_of or others)[0])
        for step in device.enable:
            self.set(step.port, 0)
            self.set(step, int(not step.value) if step.undo is None else step.undo)
        for command in device.restore:
            self.set(command, 0)
        mode, out = device.registers.mode, device.registers.out
        for point in filter(None, (mode.write, mode.activate, out.write)):
            self.set(point, 0)

    def get(self, point: Point) -> float:
        return Bits(point).raw([self.words.get(place, 0) for place in places_of(point)])

    def set(self, point: Point, raw: float) -> None:
        places = places_of(point)
        words = Bits(point).words(raw, [self.words.get(place, 0) for place in places])
        self.words.update(zip(places, words, strict=True))

    def holds(self, point: Point, code: int) -> bool:
        return self.get(point) == Bits(point).raw(Bits(point).words(code))

    def scale_of(self, signal: Signal) -> float:
        source = self._sources.get(signal)
        code = int(self.get(source)) if source else -1
        return source.scales[code] if source and 0 <= code < len(source.scales) else 1.0
