"""The test of whether a loop is calm."""

from bisect import bisect_left

from hil.guard import NOISE_BAND, Guard


class Calm:
    """A loop is calm once its level has stayed within a tolerance, beyond noise, for a whole window."""

    def __init__(
        self, guard: Guard, window: float, began: float | None = None, may_swing: bool = False
    ) -> None:
        """`window` is in seconds. The wait begins now, unless it `began` at another time.

        Under a fixed output it `may_swing`: a swing is then a load's, and no waiting would end it.
        """
        self._guard, self._sensor, self._window, self._may_swing = guard, guard.sensor, window, may_swing
        self.began = guard.now if began is None else began

    @property
    def first(self) -> int:
        """The first reading in the window."""
        return bisect_left(self._sensor.times, self._guard.now - self._window)

    def wander(self, target: float | None = None) -> float:
        """How far the level has been from `target`, or with none from itself, less what noise explains."""
        sensor, start = self._sensor, self._guard.now - self._window
        levels = (sensor.level_at(start), sensor.level) if self._may_swing else sensor.levels_from(self.first)
        low, high = min(levels), max(levels)
        spread = high - low if target is None else max(high - target, target - low)
        return spread - NOISE_BAND * sensor.sigma

    def holds(self, tolerance: float, target: float | None = None) -> bool:
        return self._guard.now - self.began >= self._window and self.wander(target) <= tolerance
