"""The trial on a device with no PID: this computer runs the gains, and the guard passes every output."""

from functools import partial

from hil.config.gains import structure_of
from hil.experiment.calm import Calm
from hil.experiment.host_control import HostController
from hil.experiment.trials.band import MOST_SWINGS
from hil.experiment.trials.trial import CALM_SHARE, Trial
from hil.model.discrete import PidController
from hil.model.prediction import NOISE_BAND

_PATIENCE = 12  # times the trial's own length, since the way from cold is far longer than a step


class HostedTrial(Trial):
    """Such a device is found switched off, so the gains first take the plant to where it was tested."""

    async def _take_up(self, place: float | None) -> float:
        guard, home = self.guard, self.sensor.level if place is None else place
        at_rest = partial(PidController, self.pid, structure_of(guard.loop, guard.found))
        self._controller = await HostController.engage(guard, at_rest, self.expected.period)
        await self._settle_at(home)
        return home

    async def _settle_at(self, home: float) -> None:
        guard, sensor, limits = self.guard, self.sensor, self.guard.loop.limits
        calm, give_up = Calm(guard, self.period), guard.now + _PATIENCE * self.duration
        sides: list[bool] = []
        while not calm.holds(CALM_SHARE * self.plan().size, home):
            before = guard.now
            await self._controller.steer(home)
            error = sensor.level - home
            if abs(error) > CALM_SHARE * self.plan().size + NOISE_BAND * sensor.sigma:
                sides += [error > 0] * (sides[-1:] != [error > 0])
            if not limits.out[0] < guard.output < limits.out[1]:
                give_up += guard.now - before  # at a limit the gains have no say
            if len(sides) > 2 * MOST_SWINGS or guard.now > give_up:
                raise await self._failure(
                    f"in the trial the new gains did not bring the loop to rest at {home:.4g}"
                )

    async def _follow(self, target: float) -> None:
        await self._controller.steer(target)
