"""The steps that let a device take writes, and their undoing. Only the guarded link uses this."""

from collections.abc import Awaitable, Callable, Collection
from typing import cast

from drivers.device import RejectedError, Signal
from drivers.steps import EnableStep, HasSettings
from hil.experiment.bench import Bench
from hil.store.journal import JournalState, TakenStep

_PAUSES = (0.0, 0.1, 0.4, 1.0)  # seconds before each look at a setting that was just written


class Enabling:
    def __init__(self, bench: Bench, state: JournalState, note: Callable[[], Awaitable[None]]) -> None:
        """`note` journals `state`, and is called before each write."""
        self._clock, self._config, self._state, self._note = bench.clock, bench.loop.device, state, note
        self._device = cast(HasSettings, bench.device)  # a loop file lists steps only for such a device
        self._in_force: set[int] = set()
        self._restore_steps_sent = 0

    def doubt(self) -> None:
        """Look again before the next write: the device may have restarted."""
        self._in_force.clear()

    async def take(self, signals: Collection[Signal], *, insist: bool) -> None:
        """The steps that writes of these signals need. Raises LinkError, and with `insist` RejectedError."""
        for number, step in enumerate(self._config.enable):
            if number not in self._in_force and (not step.before or set(step.before) & set(signals)):
                try:
                    await self._take(number, step)
                except RejectedError as error:
                    if insist:
                        advice = f"; {step.otherwise}" if step.otherwise else ""
                        raise RejectedError(f"could not {step.does} ({error}){advice}") from None
                self._in_force.add(number)

    async def undo(self) -> list[str]:
        """The restore steps, then each step taken, last first. Says what was refused. Raises LinkError."""
        self.doubt()
        problems = []
        for step in self._config.restore[self._restore_steps_sent :]:
            key = f"device.restore[{self._restore_steps_sent}]"
            await self._note()
            try:
                await self._device.write_setting(step, step.signed(step.value), key)
            except RejectedError as error:
                problems.append(f"Could not {step.does} ({error}).")
            self._restore_steps_sent += 1
        for taken in sorted(self._state.enabled, key=lambda taken: -taken.number):
            try:
                await self._undo(taken)
            except RejectedError as error:
                does = self._config.enable[taken.number].does
                problems.append(f'The step "{does}" is still in force ({error}); undo it at the panel.')
            else:
                self._state.enabled.remove(taken)
                await self._note()
        return problems

    async def _take(self, number: int, step: EnableStep) -> None:
        key, wanted = f"device.enable[{number}]", step.signed(step.value)
        found = await self._device.read_setting(step, key) if step.undo is None else step.undo
        if step.undo is None and found == wanted:
            return
        if all(taken.number != number for taken in self._state.enabled):
            self._state.enabled.append(TakenStep(number=number, found=found))
        await self._note()
        await self._set(step, step.taking, wanted, key)

    async def _undo(self, taken: TakenStep) -> None:
        step, key = self._config.enable[taken.number], f"device.enable[{taken.number}]"
        # With any other value there, the step never arrived or someone has changed it since.
        if step.undo is not None or await self._device.read_setting(step, key) == step.signed(step.value):
            await self._set(step, step.undoing(taken.found), taken.found, key)

    async def _set(self, step: EnableStep, raw: float, wanted: float, key: str) -> None:
        await self._device.write_setting(step.port, raw, key)
        if step.undo is not None:
            return
        for pause in _PAUSES:
            await self._clock.sleep_until(self._clock.now() + pause)
            if (seen := await self._device.read_setting(step, key)) == wanted:
                return
        raise RejectedError(f"{key}: address {step.address} reads {seen:g} and not {wanted:g}")
