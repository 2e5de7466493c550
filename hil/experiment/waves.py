"""Sine and square waves, sized on the model so that the measurement stays well inside its limits."""

import math
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from hil.experiment.analysis import Action
from hil.experiment.excitation import USABLE_OUTPUT, Excitation, SetpointExcitation
from hil.experiment.relay import Relay
from hil.guard import Guard
from hil.identify.fit import Fit
from hil.model.arrays import Floats
from hil.model.prediction import Predictor

MOVES_A_PERIOD = 24  # a sine is a staircase, which spares the link and the device's memory
# Shares of the room between the measurement and its nearer limit.
_USABLE_ROOM, _SETPOINT_ROOM = 0.7, 0.25  # for a forecast; less in automatic, where no relay can take over
_FAR, _UNFORESEEN = 0.45, 0.15  # from the centre and from the forecast: only a load does both
# The waves that are tried, with a bias at each inner point of a grid over the output's window.
_PHASES, _SHARES, _GRID = np.arange(8) / 8, np.geomspace(1, 0.03, 14)[:, None], 21
_EXCESS_COST, _DRIFT_COST = 30, 2  # in logarithms of the amplitude, for each room: a limit outweighs all else
_FORECAST_POINTS, _WAVE_POINTS, _LAST_POINTS = 160, 400, 54  # the last third shows where it ends up
_GUARD_LAG = 3  # samples that the guard's forecast adds to the dead time
_MISJUDGED = 0.6  # of its move in that time: the guard may find the measurement so much further on
_MOST_GROWTH = 3.0  # e-folds of an unstable plant; no forecast holds for longer, and the relay takes over
_TRAVEL = {"sine": 1.0, "square": 1.2}  # the most amplitude, over slew rate / frequency, that a valve follows
_PEAKS = {"sine": 1.3, "square": 2.0}  # times the steady swing, which the start and the edges overshoot
_REFIT_AFTER = 1 / 4  # periods of new readings; fewer would not change a model
_PAST_THE_EDGE, _JUST_AFTER = 1e-9, 1e-6  # of a period, and of a sample: against rounding


@dataclass(frozen=True)
class Wave:
    shape: Literal["sine", "square"]
    frequency: float
    duration: float
    start: float = 0.0
    phase: float = 0.0  # in periods
    bias: float = 0.0
    amplitude: float = 1.0

    def at(self, times: Floats) -> Floats:
        cycles = (times - self.start) * self.frequency / (2 * math.pi) + self.phase + _PAST_THE_EDGE
        if self.shape == "square":
            return self.bias + self.amplitude * np.where(cycles % 1 < 1 / 2, 1.0, -1.0)
        middle_of_step = (np.floor(cycles * MOVES_A_PERIOD) + 1 / 2) / MOVES_A_PERIOD
        return self.bias + self.amplitude * np.sin(2 * math.pi * middle_of_step)


class WaveGenerator:
    def __init__(
        self, guard: Guard, excitation: Excitation, relay: Relay, refit: Callable[[Action], Awaitable[None]]
    ) -> None:
        """`refit` gives the guard a model of the record so far, and acts at each sample meanwhile."""
        self.guard, self.excitation, self.relay, self._refit = guard, excitation, relay, refit
        self.wave: Wave | None = None  # None while the relay has the excitation

    async def play(self, wave: Wave, fit: Fit) -> Wave:
        """Returns the wave as it was played. The guard must have been told of `fit`."""
        guard = self.guard
        while (predictor := guard.predictor) is None:
            await self.carry_on()
            await guard.sample()
        wave = replace(wave, start=guard.now)
        growth = max(pole.real for pole in fit.solution.hypothesis.poles)
        horizon = min(wave.duration + guard.dead_time, _MOST_GROWTH / growth if growth > 0 else math.inf)
        times = wave.start + np.linspace(0, horizon, _FORECAST_POINTS)
        if isinstance(self.excitation, SetpointExcitation):
            self.wave, foreseen = self._sized_for_setpoint(wave, fit, self.excitation), None
        else:
            self.wave, foreseen = self._sized_for_output(wave, predictor, times)
        played, fitted_at = self.wave, guard.now

        def watch_for_a_load() -> None:
            if self.wave and foreseen is not None and self._strays(np.interp(guard.now, times, foreseen)):
                self.wave = None
                self.relay.resume()

        async def meanwhile() -> None:
            watch_for_a_load()
            await self.carry_on()

        while guard.now < wave.start + wave.duration - guard.loop.sample_time / 2:
            await self.carry_on()
            await guard.sample()
            watch_for_a_load()
            if self.wave and guard.now - fitted_at > _REFIT_AFTER * predictor.period and self._needs_refit():
                await self._refit(meanwhile)
                watch_for_a_load()
                fitted_at = guard.now
        return played

    async def carry_on(self) -> None:
        if self.wave is None:
            await self.relay.carry_on()
        else:
            await self.excitation.move(float(self.wave.at(np.array([self.guard.now]))[0]))

    def _strays(self, foreseen: float) -> bool:
        """Then a load has come, and only feedback can hold the measurement."""
        level, room = self.guard.sensor.level, self.relay.room
        return abs(level - self.relay.centre) > _FAR * room and abs(level - foreseen) > _UNFORESEEN * room

    def _needs_refit(self) -> bool:
        """The forecast takes more room than the wave was sized for, so the model is not to be trusted."""
        farthest = max(abs(end - self.relay.centre) for end in self.guard.forecast)
        return farthest > _USABLE_ROOM * self.relay.room

    def _sized_for_output(self, wave: Wave, predictor: Predictor, times: Floats) -> tuple[Wave, Floats]:
        """The largest wave whose forecast keeps its distance from the limits, and that forecast."""
        relay, guard, (low, high), rest = self.relay, self.guard, self.excitation.window, self.excitation.rest
        moments = np.linspace(wave.start, times[-1], _WAVE_POINTS) + _JUST_AFTER * guard.loop.sample_time
        still = predictor.course(times, (moments[:1], np.array([rest])))
        lifted = predictor.effect(times, moments[:1], np.ones(1))
        waves = [replace(wave, phase=phase) for phase in _PHASES[: _PHASES.size // 2].tolist()]
        swings = np.array([predictor.effect(times, moments, each.at(moments)) for each in waves])
        swings = np.vstack([swings, -swings])  # half a period later

        biases = np.linspace(low, high, _GRID)[1:-1, None, None]
        most = _TRAVEL[wave.shape] * (predictor.best.process.actuator.slew_rate or math.inf) / wave.frequency
        amplitudes = np.minimum(high - biases, biases - low).clip(max=most) * _SHARES  # [bias, share, 1]
        back = max(round((guard.dead_time + _GUARD_LAG * guard.loop.sample_time) / (times[1] - times[0])), 1)
        earlier = np.maximum(np.arange(times.size) - back, 0)

        def distance(linear: Callable[[Floats], Floats]) -> Floats:
            """Of `linear` of every course from the centre. Taking it of the parts keeps sampling on time."""
            offsets = linear(still - relay.centre) + (biases - rest)[..., None] * linear(lifted)
            courses = amplitudes[..., None] * linear(swings)
            courses += offsets
            farthest: Floats = np.abs(courses, out=courses).max(axis=-1) / relay.room
            return farthest

        first = min(back, times.size // 2)  # what is already in the pipe is the same for every choice
        ahead = distance(lambda x: (x + _MISJUDGED * (x - x[..., earlier]))[..., first:])
        excess = (ahead - _USABLE_ROOM).clip(0)
        away = distance(lambda x: x[..., -_LAST_POINTS:].mean(axis=-1, keepdims=True))
        merit = np.log(amplitudes) - _EXCESS_COST * excess - _DRIFT_COST * away
        bias, share, phase = np.unravel_index(np.argmax(merit), merit.shape)
        middle, amplitude = float(biases[bias, 0, 0]), float(amplitudes[bias, share, 0])
        chosen = replace(wave, phase=float(_PHASES[phase]), bias=middle, amplitude=amplitude)
        return chosen, still + (middle - rest) * lifted + amplitude * swings[phase]

    def _sized_for_setpoint(self, wave: Wave, fit: Fit, excitation: SetpointExcitation) -> Wave:
        s = np.array([1j * wave.frequency])
        to_output, peak = excitation.structure.to_output(excitation.pid, fit.plant, s), _PEAKS[wave.shape]
        amplitude = min(
            excitation.rest - excitation.window[0],
            excitation.window[1] - excitation.rest,
            USABLE_OUTPUT * excitation.output_room / (peak * float(abs(to_output[0]))),
            _SETPOINT_ROOM * self.relay.room / (peak * float(abs(to_output[0] * fit.plant(s)[0]))),
        )
        return replace(wave, bias=excitation.rest, amplitude=amplitude)
