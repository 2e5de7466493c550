"""Where all that a page asks for is worked out: in other processes, so that it never holds up a sample."""

import asyncio
from collections.abc import Callable
from functools import partial
from typing import TypeVar

from hil.workflows.live.pool import Pool

Result = TypeVar("Result")
_PROCESSES = 2  # one is kept free for what is quick


class Desk:
    def __init__(self) -> None:
        self.pool = Pool(_PROCESSES)

    async def quick(self, function: Callable[..., Result], *arguments: object) -> Result:
        # To cancel would end the process, which takes longer to replace than this takes to finish.
        return await asyncio.shield(
            asyncio.wrap_future(self.pool.submit(partial(function, *arguments), urgent=True))
        )

    async def slow(self, function: Callable[..., Result], *arguments: object) -> Result:
        return await asyncio.wrap_future(self.pool.submit(partial(function, *arguments), urgent=False))

    def close(self) -> None:
        self.pool.close()
