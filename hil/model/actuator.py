"""What lies between a controller's output and the drive that the plant feels."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from hil.model.arrays import Floats
from hil.model.curve import Curve

_STAIRS, _MOST_STAIRS = (1, 24), 2400  # a ramp becomes a staircase: steps in each, and in all


class Valve(NamedTuple):
    """An actuator's state."""

    aim: float  # what is left of the output after friction and play
    position: float  # which follows that at the slew rate


@dataclass(frozen=True)
class Actuator:
    """Sizes are in output units. A flaw of size 0 is absent."""

    backlash: float = 0.0  # the full width of the play
    stiction: float = 0.0  # the gap between output and position at which the valve breaks free
    slew_rate: float = 0.0  # a second
    cycle_time: float = 0.0  # of a time-proportioned output, which takes up a new value once in each cycle
    curve: Curve = field(default_factory=Curve)  # from position to drive

    @property
    def dead_band(self) -> float:
        """The largest move of the output that may leave the valve where it is."""
        return max(self.stiction, self.backlash / 2) + self.backlash / 2

    def drive(self, times: Floats, outputs: Floats, end: float, valve: Valve) -> tuple[Floats, Floats, Valve]:
        """The drive, held between its own times as the output is, and the state at `end`."""
        aims = self._past_friction(outputs, valve.aim) if self.dead_band else outputs
        positions, last = aims, float(aims[-1])
        if self.slew_rate:
            times, positions, last = self._slewed(times, aims, end, valve.position)
        return times, self.curve(positions), Valve(float(aims[-1]), last)

    def _past_friction(self, outputs: Floats, aim: float) -> Floats:
        behind, aims = self.backlash / 2, []
        least = max(self.stiction, behind)
        for output in outputs.tolist():
            if abs(output - aim) > least:
                aim = output - math.copysign(behind, output - aim)
            aims.append(aim)
        return np.array(aims)

    def _slewed(self, times: Floats, aims: Floats, end: float, start: float) -> tuple[Floats, Floats, float]:
        reached = [start]
        reaches = self.slew_rate * np.diff(times, append=max(end, times[-1]))
        for aim, reach in zip(aims.tolist(), reaches.tolist(), strict=True):
            reached.append(min(max(aim, reached[-1] - reach), reached[-1] + reach))
        travel = np.diff(reached)[:, None]
        count = int(np.clip(_MOST_STAIRS // times.size, *_STAIRS))
        shares = np.arange(1, count + 1) / count
        moments = times[:, None] + np.abs(travel) / self.slew_rate * (shares - 1 / 2 / count)
        positions = np.array(reached[:-1])[:, None] + travel * shares
        return np.append(times[0], moments), np.append(start, positions), reached[-1]

    def lag(self, amplitude: float, frequency: float) -> float:
        """The dead time that stands for its flaws, in a loop that swings the output by +-`amplitude`."""
        # The describing function of backlash, at the frequency near which the loop works.
        share = min(self.dead_band / 2 / amplitude, 1 / 2)
        inner = 1 - 2 * share
        in_phase = math.pi / 2 + math.asin(inner) + inner * math.sqrt(1 - inner**2)
        friction = math.atan2(4 * share * (1 - share), in_phase) / frequency
        # A move of half the amplitude is, on average, half its time of travel late.
        travel = amplitude / 4 / self.slew_rate if self.slew_rate else 0.0
        return friction + travel + self.cycle_time / 2
