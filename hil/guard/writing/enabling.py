"""The steps that let a device take writes, and their undoing. Only the guarded link uses this."""

from collections.abc import Awaitable, Callable, Collection

from drivers.config import Step
from drivers.device import RejectedError, Signal
from hil.guard.bench import Bench, driver_of
from hil.store.journal import JournalState, TakenStep

_PAUSES = (0.0, 0.1, 0.4, 1.0)  # seconds before each look at a setting that was just written


class Enabling:
    def __init__(self, bench: Bench, state: JournalState, note: Callable[[], Awaitable[None]]) -> None:
        """`note` journals `state`, and is called before each write."""
        self._clock, self._driver, self._state, self._note = bench.clock, driver_of(bench), state, note
        self._steps, self._closing_steps = bench.loop.device.enable_steps, bench.loop.device.closing_steps
        self._in_force: set[int] = set()

    def forget(self) -> None:
        """Look again before the next write: the device may have restarted."""
        self._in_force.clear()

    async def take(self, signals: Collection[Signal], *, insist: bool) -> None:
        """The steps that writes of these signals need. Raises LinkError, and with `insist` RejectedError."""
        for number, step in enumerate(self._steps):
            if number not in self._in_force and (not step.before or set(step.before) & set(signals)):
                try:
                    await self._take(number, step)
                except RejectedError as error:
                    if insist:
                        advice = f"; {step.otherwise}" if step.otherwise else ""
                        raise RejectedError(f"could not {step.does} ({error}){advice}") from None
                self._in_force.add(number)

    async def undo(self) -> list[str]:
        """The closing steps, then each step taken, last first. Says what was refused. Raises LinkError."""
        self.forget()
        problems = []
        for step in [*self._closing_steps]:
            await self._note()
            try:
                await self._driver.write_step(step, step.value)
            except RejectedError as error:
                problems.append(f"Could not {step.does} ({error}).")
            self._closing_steps.remove(step)
        for taken in sorted(self._state.enabled, key=lambda taken: -taken.number):
            try:
                await self._undo(taken)
            except RejectedError as error:
                does = self._steps[taken.number].does
                problems.append(f'The step "{does}" is still in force ({error}); undo it at the panel.')
            else:
                self._state.enabled.remove(taken)
                await self._note()
        return problems

    async def _take(self, number: int, step: Step) -> None:
        found = await self._driver.read_step(step) if step.undo is None else step.undo
        if step.undo is None and found == step.value:
            return
        if all(taken.number != number for taken in self._state.enabled):
            self._state.enabled.append(TakenStep(number=number, found=found))
        await self._note()
        await self._set(step, step.value)

    async def _undo(self, taken: TakenStep) -> None:
        step = self._steps[taken.number]
        # With any other value there, the step never arrived or someone has changed it since.
        if step.undo is not None or await self._driver.read_step(step) == step.value:
            await self._set(step, taken.found)

    async def _set(self, step: Step, value: float) -> None:
        await self._driver.write_step(step, value)
        if step.undo is not None:
            return
        for pause in _PAUSES:
            await self._clock.sleep_until(self._clock.now() + pause)
            if (seen := await self._driver.read_step(step)) == value:
                return
        raise RejectedError(f"{step.key}: {step.read_at} reads {seen:g} and not {value:g}")
