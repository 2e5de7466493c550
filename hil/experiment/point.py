"""The experiment at one operating point: relay, sine, and more only while it would still pay."""

import math
from dataclasses import dataclass

from hil.design.methods.harmonic import PAPER_LEVEL
from hil.design.sufficiency import Sufficiency
from hil.errors import AbortedError
from hil.experiment import analysis
from hil.experiment.guard import Guard
from hil.experiment.lever import Lever, SetpointLever
from hil.experiment.relay import Relay
from hil.experiment.waves import Player, Wave
from hil.identify.fit import Fit, UnusableRecordError
from hil.identify.fourier import RelayCycle, relay_cycle, sine_response
from hil.identify.record import Record
from hil.store.run import StoredModel, StoredPoint

# Uncertainty falls as one over the root of time, so each further period buys less. The experiment goes on
# while its price in IAE exceeds this much for each ultimate period spent.
_PRICE_A_PERIOD = 0.009
_USUAL_PERIODS, _MOST_PERIODS = 13.0, 21.0
_HIGH_PRICE = 0.35  # worth going on beyond the usual length for
_HOPELESS_PRICE, _HOPELESS_DOUBT = 0.8, 0.2
_EXTENSION_PERIODS = 1.0
_SLOWEST_WAVE = 0.35  # over the ultimate frequency


@dataclass(frozen=True)
class Point:
    fit: Fit
    cycle: RelayCycle
    sine_frequency: float
    sine: complex
    pv: float
    out: float

    def stored(self) -> StoredPoint:
        record, cycle = self.fit.record, self.cycle
        return StoredPoint(
            name=self.fit.member.name,
            pv=self.pv,
            out=self.out,
            times=record.times.tolist(),
            measured=record.pv.tolist(),
            fitted=self.fit.fitted.tolist(),
            out_times=record.out_times.tolist(),
            outputs=record.out.tolist(),
            out_before=record.resting_out,
            model=StoredModel.of(self.fit.member, self.fit.fit_percent),
            relay=_parts(cycle.frequency, cycle.response) | {"ultimate_frequency": cycle.ultimate_frequency},
            sine=_parts(self.sine_frequency, self.sine),
        )


def _parts(frequency: float, response: complex) -> dict[str, float]:
    return {"frequency": frequency, "re": response.real, "im": response.imag}


class PointTest:
    def __init__(self, guard: Guard, lever: Lever, name: str, quiet_since: float) -> None:
        """The record begins at `quiet_since`, since the calm before the test shows where the plant rests."""
        self.guard, self.lever, self.name = guard, lever, name
        self._start, self._rest = quiet_since, guard.rest
        self.relay = Relay(guard, lever)
        self.player = Player(guard, lever, self.relay, quiet_since)

    def _record(self) -> Record:
        return self.guard.trace.record(self._start, self._rest, isinstance(self.lever, SetpointLever))

    async def scout(self) -> Fit:
        """The relay alone, which gives a model good enough to steer by and to plan with."""
        guard = self.guard
        await self.relay.run()
        self._cycle = self.relay.switches[-3], self.relay.switches[-1]
        job = guard.bench.worker.submit(analysis.study, self._record(), self.name, guard.loop)
        try:
            fit = await guard.result_of(job, self.player.carry_on)
        except UnusableRecordError as error:
            raise AbortedError(f"no model can be made at {self.name}: {error}") from None
        if self._is_believable(fit):
            guard.dead_time = analysis.apparent_dead_time(fit.member)
        return fit

    def _is_believable(self, fit: Fit) -> bool:
        """A relay oscillates at the ultimate frequency, or somewhat below it."""
        return 0.5 < fit.plant.pace * self.relay.period / (2 * math.pi) < 8

    async def measure(self, scouted: Fit, sine_frequency: float | None, finish_by: float) -> Point:
        guard, sample = self.guard, self.guard.loop.sample_time
        cycle = relay_cycle(scouted.record, *self._cycle, guard.loop.device.pid.sign)
        if sine_frequency is None:
            ultimate = (
                scouted.plant.delayed(sample / 2).pace if self._is_believable(scouted) else cycle.frequency
            )
            level = guard.loop.goal.set.get("level", PAPER_LEVEL)
            sine_frequency = min(float(level) * ultimate, 2 * math.pi / (8 * sample))
        sine = await self.player.play(Wave("sine", sine_frequency, 2 * math.pi / sine_frequency), scouted)
        wave = sine
        while True:
            job = guard.bench.worker.submit(
                analysis.weigh, self._record(), self.name, guard.loop, dict(guard.found), wave.amplitude
            )
            fit, known = await guard.result_of(job, self.player.carry_on)
            # A relay is never faster than the ultimate period, so it bounds what a poor fit may claim.
            period = 2 * math.pi / max(fit.plant.delayed(sample / 2).pace, 0.8 * cycle.frequency)
            if fit.plant.sign != guard.loop.device.pid.sign:
                # The relay says otherwise. A slow wave settles whether this is only a load that looks so.
                known = Sufficiency(_HIGH_PRICE, known.doubt, 0.0)
            frequency = max(known.best_frequency, _SLOWEST_WAVE * 2 * math.pi / period)
            guard.dead_time = min(analysis.apparent_dead_time(fit.member), 2 * guard.dead_time)
            spent = (guard.now - self._start) / period
            duration = max(_EXTENSION_PERIODS, 0.3 * spent) * period
            half = math.pi / frequency
            duration = max(round(duration / half), 2) * half
            if not _is_worth_more(known, spent, duration / period) or guard.now + duration > finish_by:
                break
            wave = await self.player.play(Wave("square", frequency, duration), fit)
        self._require_enough(fit, known, wave, out_of_time=guard.now + duration > finish_by)
        response = sine_response(fit, sine_frequency, sine.start, sine.start + sine.duration)
        return Point(fit, cycle, sine_frequency, response, self.relay.centre, self._rest)

    def _require_enough(self, fit: Fit, known: Sufficiency, wave: Wave, *, out_of_time: bool) -> None:
        wrong_sign = fit.plant.sign != self.guard.loop.device.pid.sign
        if known.doubt <= _HOPELESS_DOUBT and wrong_sign:
            raise AbortedError(
                f"device.pid.action: at {self.name} the plant moves the other way than it says"
            )
        if known.doubt > _HOPELESS_DOUBT or _HOPELESS_PRICE < known.price < math.inf:
            in_automatic = isinstance(self.lever, SetpointLever)
            step = "limits.sp_step" if in_automatic else "limits.step"
            held_back = wave.amplitude < 0.5 * self.lever.step
            changes = ["wider limits.pv" if held_back else f"a larger {step}", "a quieter time"]
            changes += ["a longer limits.duration"] * out_of_time
            changes += ["switching off the block's set-point ramp, if it has one"] * in_automatic
            raise AbortedError(
                f"the data at {self.name} cannot support a design: against noise of {fit.member.noise:.2g} "
                f"and other disturbances, the response is known only to {200 * known.doubt:.0f} %. "
                f"Try {', or '.join(changes)}"
            )


def _is_worth_more(known: Sufficiency, spent: float, more: float) -> bool:
    """Times are in ultimate periods."""
    price = known.price if math.isfinite(known.price) else 10 * known.doubt
    if spent + more > _USUAL_PERIODS:
        return price > _HIGH_PRICE and spent + more <= _MOST_PERIODS
    return price > _PRICE_A_PERIOD * spent
