"""The guard stays awake while a fit runs, and the loop is back before the design starts."""

from concurrent.futures import Executor, Future

from tests.support.stage import RememberingWorker


class SlowWorker(Executor):
    """While the loop is being tested, a result takes this many seconds of plant time."""

    def __init__(self, stage, seconds):
        self._stage, self._seconds, self._worker = stage, seconds, RememberingWorker()
        self.calls = []

    def submit(self, fn, /, *args):
        stage, began = self._stage, self._stage.emulator.time
        self.calls.append((fn.__name__, began, stage.state))
        if not stage.emulator.manual or stage.phase_name == "handing back":
            return self._worker.submit(fn, *args)
        future = Future()
        stage.when(
            lambda: stage.emulator.time >= began + self._seconds,
            lambda: future.set_result(self._worker.submit(fn, *args).result()),
        )
        return future


def test_sampling_and_the_heartbeat_go_on_during_a_fit(staged):
    stage = staged()
    stage.worker = SlowWorker(stage, 40)
    run = stage.tune(apply=False)
    assert run.status == "proposed", run.reason
    began = stage.worker.calls[0][1]
    assert len([time for time, _, _ in stage.writes("heartbeat") if began < time <= began + 40]) == 40
    assert [state for name, _, state in stage.worker.calls if name == "design_for_device"] == [stage.found]


def test_the_guard_acts_during_a_fit_that_never_ends(staged):
    stage = staged()
    stage.worker = SlowWorker(stage, 1e9)
    stage.when(
        lambda: stage.emulator.manual and stage.worker.calls[-1][0] == "study",
        lambda: stage.inject("sensor_nan"),
    )
    assert stage.tune().status == "needs_attention"
    assert stage.handed_back_at <= stage.cued_at + 4
