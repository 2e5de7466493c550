"""Sine and square waves, sized on the model so that the measurement stays well inside its limits."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from hil.experiment.guard import Guard
from hil.experiment.lever import Lever, SetpointLever
from hil.experiment.limits import PIPE_FACTOR
from hil.experiment.relay import Relay
from hil.identify.fit import Fit
from hil.model.arrays import Floats

STEPS_A_PERIOD = 24  # a sine is a staircase, which spares the link and the device's memory
_USABLE_ROOM = 0.7
_PHASES = np.arange(8) / 8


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
        cycles = (times - self.start) * self.frequency / (2 * math.pi) + self.phase + 1e-9
        if self.shape == "square":
            return self.bias + self.amplitude * np.where(cycles % 1 < 0.5, 1.0, -1.0)
        middle_of_step = (np.floor(cycles * STEPS_A_PERIOD) + 0.5) / STEPS_A_PERIOD
        return self.bias + self.amplitude * np.sin(2 * math.pi * middle_of_step)


class Player:
    def __init__(self, guard: Guard, lever: Lever, relay: Relay, record_start: float) -> None:
        self.guard, self.lever, self.relay = guard, lever, relay
        self._record_start = record_start
        self.wave: Wave | None = None  # None while the relay has the lever

    async def play(self, wave: Wave, fit: Fit) -> Wave:
        """Returns the wave as it was played."""
        guard = self.guard
        guard.expect(fit.member, fit.record.out)
        wave = replace(wave, start=guard.now)
        times = wave.start + np.linspace(0, wave.duration + guard.dead_time, 160)
        if isinstance(self.lever, SetpointLever):
            self.wave, foreseen = self._sized_for_setpoint(wave, fit, self.lever), None
        else:
            self.wave, foreseen = self._sized_for_output(wave, fit, times)
        played = self.wave
        while guard.now < wave.start + wave.duration - guard.loop.sample_time / 2:
            await self.carry_on()
            await guard.sample()
            if (
                self.wave
                and foreseen is not None
                and self._strays(float(np.interp(guard.now, times, foreseen)))
            ):
                self.wave = None
                self.relay.resume()
        return played

    async def carry_on(self) -> None:
        if self.wave is None:
            await self.relay.carry_on()
        else:
            await self.lever.move(float(self.wave.at(np.array([self.guard.now]))[0]))

    def _strays(self, foreseen: float) -> bool:
        """Then a load has come, and only feedback can hold the measurement."""
        level, room = self.guard.sensor.level, self.relay.room
        return abs(level - self.relay.centre) > 0.45 * room and abs(level - foreseen) > 0.15 * room

    def _forecast(self, fit: Fit, moments: Floats, outputs: Floats, times: Floats) -> Floats:
        past_times, past = self.guard.trace.moves_since(self._record_start)
        return fit.forecast(np.append(past_times, moments), np.append(past, outputs), times)

    def _sized_for_output(self, wave: Wave, fit: Fit, times: Floats) -> tuple[Wave, Floats]:
        """The largest wave whose forecast keeps its distance from the limits, and that forecast."""
        relay, guard, (low, high) = self.relay, self.guard, self.lever.window
        moments = np.linspace(wave.start, times[-1], 400) + 1e-6 * guard.loop.sample_time
        still = self._forecast(fit, moments[:1], np.array([self.lever.rest]), times)
        lifted = self._forecast(fit, moments[:1], np.array([self.lever.rest + 1]), times) - still
        waves = [replace(wave, phase=phase, bias=self.lever.rest) for phase in _PHASES[:4].tolist()]
        swings = np.array([self._forecast(fit, moments, each.at(moments), times) - still for each in waves])
        swings = np.vstack([swings, -swings])  # half a period later
        still += (
            guard.sensor.level - still[0] if abs(guard.sensor.level - still[0]) > relay.room / 10 else 0.0
        )

        biases = np.linspace(low, high, 21)[1:-1, None, None]
        shares = np.geomspace(1, 0.03, 14)[:, None]
        amplitudes = np.minimum(high - biases, biases - low) * shares  # [bias, share, 1]
        back = max(round((guard.dead_time + 3 * guard.loop.sample_time) / (times[1] - times[0])), 1)
        earlier = np.maximum(np.arange(times.size) - back, 0)

        def distance(linear: Callable[[Floats], Floats]) -> Floats:
            """Of `linear` of every course from the centre. Taking it of the parts keeps sampling on time."""
            offsets = linear(still - relay.centre) + (biases - self.lever.rest)[..., None] * linear(lifted)
            courses = amplitudes[..., None] * linear(swings)
            courses += offsets
            farthest: Floats = np.abs(courses, out=courses).max(axis=-1) / relay.room
            return farthest

        first = min(back, times.size // 2)  # what is already in the pipe is the same for every choice
        ahead = distance(lambda x: (x + PIPE_FACTOR * (x - x[..., earlier]))[..., first:])
        excess = (ahead - _USABLE_ROOM).clip(0)
        away = distance(lambda x: x[..., -times.size // 3 :].mean(axis=-1, keepdims=True))
        merit = np.log(amplitudes) - 30 * excess - 2 * away
        bias, share, phase = np.unravel_index(np.argmax(merit), merit.shape)
        chosen = replace(
            wave,
            phase=float(_PHASES[phase]),
            bias=float(biases[bias, 0, 0]),
            amplitude=float(amplitudes[bias, share, 0]),
        )
        return chosen, still + (chosen.bias - self.lever.rest) * lifted + chosen.amplitude * swings[phase]

    def _sized_for_setpoint(self, wave: Wave, fit: Fit, lever: SetpointLever) -> Wave:
        s = np.array([1j * wave.frequency])
        to_output = lever.structure.feedforward(lever.pid, s) / (
            1 + fit.plant(s) * lever.structure.feedback(lever.pid, s)
        )
        peak = 1.3 if wave.shape == "sine" else 2.0  # the start and the edges overshoot the steady swing
        amplitude = min(
            lever.rest - lever.window[0],
            lever.window[1] - lever.rest,
            0.8 * lever.output_room / (peak * float(abs(to_output[0]))),
            0.25 * self.relay.room / (peak * float(abs(to_output[0] * fit.plant(s)[0]))),
        )
        return replace(wave, bias=lever.rest, amplitude=amplitude)
