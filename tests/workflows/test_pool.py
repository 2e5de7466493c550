"""One loop's trouble with a fit stays its own."""

import os
import time
from contextlib import closing
from functools import partial

import pytest

from hil.errors import AbortedError
from hil.workflows.live.pool import Pool
from tests.service.agents import PATIENCE

ENDLESS = partial(time.sleep, 3600)


def test_long_designs_leave_room_for_fits_and_give_way_when_given_up():
    with closing(Pool(2)) as pool:
        designs = [pool.submit(ENDLESS, urgent=False) for _ in range(2)]
        behind = pool.submit(partial(abs, -1), urgent=False)
        assert pool.submit(partial(abs, -2), urgent=True).result(PATIENCE) == 2
        assert not behind.done()
        assert all(design.cancel() for design in designs)
        assert behind.result(PATIENCE) == 1


def test_a_worker_that_dies_fails_only_its_own_fit():
    with closing(Pool(1)) as pool:
        calls = partial(os._exit, 1), partial(int, "x"), partial(abs, -3)
        dying, faulty, sound = (pool.submit(call, urgent=True) for call in calls)
        with pytest.raises(AbortedError, match="process"):
            dying.result(PATIENCE)
        with pytest.raises(ValueError, match="invalid literal"):
            faulty.result(PATIENCE)
        assert sound.result(PATIENCE) == 3
