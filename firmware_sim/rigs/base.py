"""What the emulator needs of a plant."""

from abc import ABC, abstractmethod

from firmware_sim.transfer import Transfer


class Rig(ABC):
    """A plant with one input, the drive, and one output, `pv`. The attributes are its defaults."""

    pv: float = 50.0
    noise: float = 0.0
    out_range: tuple[float, float] = (0.0, 100.0)
    # kc (its size), ti and td of the tuning that the rig comes with: stable, and no better.
    found_gains: tuple[float, float, float] = (0.0, 0.0, 0.0)
    conditions: tuple[str, ...] = ("nominal",)
    condition: str = "nominal"
    # Under time proportioning, the mean of the drive over the present cycle. The emulator sets it.
    mean_drive: float | None = None
    loops: tuple[str, ...] = ()  # their names, where it has more than one

    @abstractmethod
    def rest_at(self, pv: float) -> float:
        """Put the plant at rest at `pv`, and return the drive that keeps it there."""

    @abstractmethod
    def resting_drive(self, pv: float) -> float:
        """The drive that would keep the plant at `pv`."""

    @abstractmethod
    def advance(self, drive: float, seconds: float) -> None:
        """Run for `seconds` with a constant drive."""

    @abstractmethod
    def linearised(self, pv: float, condition: str | None = None) -> Transfer:
        """The response to small moves about rest at `pv`; by default in the present condition."""

    def resting_pv(self, drive: float) -> float | None:
        """Where a constant drive leads, or None for a plant that does not settle by itself."""
        return None

    def set_condition(self, name: str) -> None:
        self.condition = self.known_condition(name)

    def known_condition(self, name: str | None) -> str:
        if name is None:
            return self.condition
        if name not in self.conditions:
            raise ValueError(f"the plant has no condition {name!r}; it has {', '.join(self.conditions)}")
        return name
