"""The shipped plants, by the names that a loop file gives them."""

from collections.abc import Callable

from firmware_sim.rigs.base import Rig
from firmware_sim.rigs.boiler import Boiler
from firmware_sim.rigs.conveyor import Conveyor
from firmware_sim.rigs.heater import Heater
from firmware_sim.rigs.level import Level
from firmware_sim.rigs.reactor import Reactor
from firmware_sim.rigs.recycle import Recycle
from firmware_sim.rigs.tank import Tank

RIGS: dict[str, Callable[[], Rig]] = {
    "tank": Tank,
    "level": Level,
    "conveyor": Conveyor,
    "boiler": Boiler,
    "reactor": Reactor,
    "recycle": Recycle,
    "heater": Heater,
}
