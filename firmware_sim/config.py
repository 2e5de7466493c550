"""The [emulator] section of a loop file."""

from typing import Annotated, Literal, Self

from pydantic import Field, StrictBool, StrictInt, model_validator

from drivers.settings import must
from firmware_sim.faults import MAX_FAULTS, Fault
from firmware_sim.field.flaws import ActuatorFlaws, LoadFlaws, SensorFlaws
from firmware_sim.quirks import Quirks
from firmware_sim.rigs import RIGS, new_rig
from firmware_sim.rigs.neighbour import NeighbourSettings
from firmware_sim.settings import Ends, NonNegative, Number, Positive, Settings, StartingGains

_KNOWN_RIG = must(RIGS.__contains__, f"unknown rig {{!r}}; the rigs are {', '.join(RIGS)}")


class EmulatorConfig(Settings):
    """A key left out takes its default from the plant."""

    rig: Annotated[str, _KNOWN_RIG] | None = None
    plant: str | None = None  # an expression in s, which the caller parses
    plants: dict[str, str] | None = Field(default=None, min_length=1, max_length=32)  # one for each condition
    plant_pvs: dict[str, Number] | None = None  # with these, the PV selects among `plants`
    plant_noises: dict[str, NonNegative] | None = None  # in place of `noise`
    seed: StrictInt = 0
    noise: NonNegative | None = None  # standard deviation, PV units
    quantum: NonNegative = 0.0  # resolution of the sensor, PV units
    mode: Literal["auto", "manual"] | None = None
    setpoint: Number | None = None
    pv: Number | None = None  # where the plant rests, if not at the set-point
    output: Number | None = None
    gains: StartingGains | None = None
    condition: str | None = None
    loop: str | None = None  # the one that is served, of a rig with two
    neighbour: NeighbourSettings | None = None  # the other
    watchdog: Positive | None = None  # seconds
    out_range: Ends | None = None
    setpoint_tracking: StrictBool = False
    initial_offset: Number = 0.0  # output units
    initial_offset_time: NonNegative = 0.0  # seconds
    warm_up: NonNegative = 0.0  # seconds for which the loop has run before time 0
    actuator: ActuatorFlaws = ActuatorFlaws()
    sensor: SensorFlaws = SensorFlaws()
    load: LoadFlaws = LoadFlaws()
    controller: Quirks = Quirks()
    faults: tuple[Fault, ...] = Field(default=(), max_length=MAX_FAULTS)

    @model_validator(mode="after")
    def _check_plant(self) -> Self:
        given = sum(each is not None for each in (self.rig, self.plant, self.plants))
        # A profile fills in `controller`, and the caller then supplies a plant if none is named.
        if given > 1 or not (given or "controller" in self.model_fields_set):
            raise ValueError("give either rig or plant (or plants), and not both")
        loops: tuple[str, ...] = ()
        if self.rig is not None:
            rig = new_rig(self.rig)
            rig.known_condition(self.condition)
            loops = rig.loops
        if not loops and (self.loop is not None or self.neighbour is not None):
            raise ValueError("loop and neighbour are for a rig with two loops, and this plant has one")
        if self.loop is not None and self.loop not in loops:
            raise ValueError(f"the rig has no loop {self.loop!r}; it has {', '.join(loops)}")
        for key, table in (("plant_pvs", self.plant_pvs), ("plant_noises", self.plant_noises)):
            if table is not None and (self.plants is None or set(table) != set(self.plants)):
                raise ValueError(f"{key} needs plants, and one entry for each of their names")
        return self

    @property
    def resting_pv(self) -> float | None:
        return self.setpoint if self.pv is None else self.pv
