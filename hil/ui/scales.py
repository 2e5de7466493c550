"""The designs along the slider, which are worked out once for all tabs, and before the slider needs them."""

import asyncio
from collections.abc import Callable, Collection, Hashable
from typing import Any

from hil.ui.desk import Desk
from hil.workflows.choose import STEPS_BETWEEN_STYLES, STYLE_AT, Basis, Candidate, Controller

_KEPT_BASES = 4


class Scale:
    """The styles come first, starting with the loop's own, and then the places between them."""

    def __init__(self, desk: Desk, basis: Basis, controller: Controller) -> None:
        self._desk, self._basis, self._controller = desk, basis, controller
        self._ready: dict[int, Candidate] = {}
        self._grown = asyncio.Event()
        self.start = next(place for place, style in STYLE_AT.items() if style == basis.own_style)
        self.task = asyncio.create_task(self._design())
        self.task.add_done_callback(lambda _: self._grown.set())

    async def beyond(self, known: Collection[int]) -> dict[int, dict[str, Any]]:
        """It waits until there is one, or until there will be no more."""
        while not (self._ready.keys() - known or self.task.done()):
            self._grown.clear()
            await self._grown.wait()
        if self.task.done() and not self.task.cancelled():
            self.task.result()
        # One at a time, since to encode many would hold up the thread that samples.
        return {place: self._ready[place].as_json() for place in [*self._ready.keys() - known][:1]}

    async def _design(self) -> None:
        basis, places = self._basis, range(max(STYLE_AT) + 1)
        for place in sorted(places, key=lambda each: (each not in STYLE_AT, abs(each - self.start))):
            below, steps = divmod(place, STEPS_BETWEEN_STYLES)
            if steps:
                ends = (self._ready[STEPS_BETWEEN_STYLES * each] for each in (below, below + 1))
                found = await self._desk.slow(basis.between, *ends, steps / STEPS_BETWEEN_STYLES)
            else:
                found = await self._desk.slow(basis.at_style, STYLE_AT[place], self._controller)
            self._ready[place] = found
            self._grown.set()


class Scales:
    def __init__(self, desk: Desk) -> None:
        self._desk, self._making = desk, asyncio.Lock()
        self._kept: dict[Hashable, tuple[Basis, dict[Controller, Scale]]] = {}

    async def basis(self, key: Hashable, make: Callable[[], Basis]) -> Basis:
        async with self._making:
            kept = self._kept.pop(key, None) or (await self._desk.quick(make), {})
            self._kept[key] = kept
            while len(self._kept) > _KEPT_BASES:
                for scale in self._kept.pop(next(iter(self._kept)))[1].values():
                    scale.task.cancel()
            return kept[0]

    def scale(self, key: Hashable, controller: Controller) -> Scale:
        """Straight after `basis`. One that has failed is begun again."""
        basis, scales = self._kept[key]
        scale = scales.get(controller)
        if scale is None or (scale.task.done() and scale.task.exception()):
            scale = scales[controller] = Scale(self._desk, basis, controller)
        return scale
