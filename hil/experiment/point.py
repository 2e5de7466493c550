"""The experiment at one operating point: relay, sine, and more only while it would still pay."""

import math
from collections.abc import Callable
from dataclasses import replace

from hil.design.methods.harmonic import PAPER_LEVEL
from hil.design.sufficiency import HOPELESS_SIGMA, Sufficiency
from hil.experiment import analysis
from hil.experiment.analysis import Action, compute
from hil.experiment.excitation import Excitation, SetpointExcitation
from hil.experiment.relay import Relay
from hil.experiment.sample_time import with_advice_on_sampling
from hil.experiment.settling import Settling
from hil.experiment.waves import Wave, WaveGenerator
from hil.guard import Guard, PlantError
from hil.identify.findings import findings_of
from hil.identify.fit import Fit, UnusableRecordError
from hil.identify.fourier import RelayCycle, corrected_response, relay_cycle
from hil.identify.record import Record
from hil.model.prediction import Model
from hil.store.run import StoredModel, StoredPoint

# Uncertainty falls as one over the root of time, so each further period buys less. The experiment goes on
# while its price in IAE exceeds this much for each ultimate period spent.
_PRICE_A_PERIOD = 0.009
_USUAL_PERIODS, _MOST_PERIODS = 13.0, 21.0  # the second is for a price above _HIGH_PRICE
_HIGH_PRICE, _HOPELESS_PRICE = 0.35, 0.8  # shares of the IAE; past the second, no design is worth having
_PRICE_OF_SIGMA = 10  # of the response, where no gains were found
_READINGS_BEFORE_GIVING_UP = 400  # a quick plant is read only a few times in each period
_LEAST_EXTENSION, _EXTENSION = 1.0, 0.3  # in periods, and of the time spent: less would not change the fit
_SLOWEST_WAVE = 0.35  # over the ultimate frequency; a slower one costs more time than it teaches
_BEYOND_THE_RECORD = 3.0  # times its length: the longest period of which a fit is believed
WORTH_A_FIT = 1.2  # times the length of the record that was last fitted
_MOST_RELAY_TESTS = 4
_FEWEST_SAMPLES = 8  # in a period of the sine, for it to keep its shape
# The ultimate frequency over the relay's. A relay oscillates at that frequency, or somewhat below it.
_BELIEVABLE, _LEAST_ULTIMATE = (0.5, 8.0), 0.8


class PointTest:
    def __init__(self, guard: Guard, excitation: Excitation, name: str, quiet_since: float) -> None:
        """The record begins at `quiet_since`, since the calm before the test shows where the plant rests."""
        self.guard, self.excitation, self.name = guard, excitation, name
        self.start, self._rest = quiet_since, guard.rest
        self._in_automatic = isinstance(excitation, SetpointExcitation)
        self.relay = Relay(guard, excitation)
        self.generator = WaveGenerator(guard, excitation, self.relay, self._refit)
        self.fit: Fit | None = None  # the latest
        self.settling: Settling | None = None  # if the test has ended with that

    @property
    def has_cycled(self) -> bool:
        """Its record may then hold enough for a model."""
        return len(self.relay.halves) > 0

    async def carry_on(self) -> None:
        """Keeps the plant at this point, for one sample."""
        await (self.settling or self.generator).carry_on()

    def record(self) -> Record:
        return self.guard.trace.record(self.start, self._rest, self._in_automatic)

    async def relay_test(self) -> Fit:
        """The relay alone, which gives a model good enough to steer by and to plan with."""
        guard = self.guard
        for _ in range(_MOST_RELAY_TESTS):
            await self.relay.run()
            self._cycle = self.relay.switches[-3::2]  # the ends of its last period
            question = self.record(), self.name, guard.loop
            try:
                fit = await compute(guard, analysis.study, *question, meanwhile=self.generator.carry_on)
            except UnusableRecordError as error:
                raise PlantError(f"no model can be made at {self.name}: {error}") from None
            self._take(fit)
            model = analysis.model_of(fit, guard.loop)
            if self._can_forecast(fit, model):
                break  # otherwise noise or a load has switched the relay, and no wave could be sized
        dead_time = analysis.apparent_dead_time(fit.member) if self._is_believable(fit) else None
        guard.expect(
            dead_time=dead_time, models=[model], least_noise=fit.member.noise * model.is_credible or None
        )
        return fit

    async def _refit(self, meanwhile: Action) -> None:
        """A relay's short record can suit the wrong form, such as an integrator for a long dead time."""
        guard = self.guard
        question = self.record(), self.name, guard.loop, self.fit
        fit = await compute(guard, analysis.study, *question, meanwhile=meanwhile)
        model = analysis.model_of(fit, guard.loop)
        if self._can_forecast(fit, model):
            self._take(fit)
            guard.expect(models=[model])

    def _take(self, fit: Fit) -> None:
        self.fit = fit
        self.guard.bench.observer.model(fit.member, fit.fit_percent)

    def _can_forecast(self, fit: Fit, model: Model) -> bool:
        has_the_sign = fit.plant.sign == self.guard.loop.device.pid.sign
        return model.is_credible and has_the_sign and not fit.rests_on_repeats

    def _is_believable(self, fit: Fit) -> bool:
        return _BELIEVABLE[0] < self.relay.period / fit.plant.ultimate_period < _BELIEVABLE[1]

    async def measure(
        self,
        fit: Fit,
        sine_frequency: float | None,
        finish_by: float,
        before_wave: Callable[[float], None],
        rest_at: float | None,
    ) -> StoredPoint:
        """`fit` is the relay's. `before_wave` hears how many seconds each wave will take.

        With `rest_at`, the test ends with the measurement at rest there. That move tries the model too.
        """
        guard, sample = self.guard, self.guard.loop.sample_time
        began, ended = self._cycle
        cycle = relay_cycle(fit.record, began, ended, guard.loop.device.pid.sign)
        if sine_frequency is None:
            shown = 2 * math.pi / analysis.model_of(fit, guard.loop).period
            ultimate = min(fit.plant.delayed(sample / 2).phase_crossover, shown)
            level = float(guard.loop.goal.set.get("level", PAPER_LEVEL))
            sine_frequency = level * (ultimate if self._is_believable(fit) else cycle.frequency)
            sine_frequency = min(sine_frequency, 2 * math.pi / (_FEWEST_SAMPLES * sample))
        before_wave(2 * math.pi / sine_frequency)
        wave = sine = await self.generator.play(
            Wave("sine", sine_frequency, 2 * math.pi / sine_frequency), fit
        )
        while True:
            question = (weighed := self.record()), fit, guard.loop, dict(guard.found), wave.amplitude
            fit, known = await compute(guard, analysis.weigh, *question, meanwhile=self.carry_on)
            self._take(fit)
            dead_time = min(analysis.apparent_dead_time(fit.member), 2 * guard.dead_time)
            guard.expect(dead_time=dead_time, models=[analysis.model_of(fit, guard.loop)])
            ultimate = fit.plant.delayed(sample / 2).phase_crossover
            lowest = _LEAST_ULTIMATE * cycle.frequency  # whatever a poor fit may claim
            if fit.plant.sign != guard.loop.device.pid.sign:
                # The relay says otherwise. A slow wave settles whether this is only a load that looks so.
                known = replace(known, iae_penalty=_HIGH_PRICE, best_frequency=0.0, frequency=ultimate)
            period = 2 * math.pi / (max(ultimate, lowest) * min(known.frequency / ultimate, 1))
            period = min(period, _BEYOND_THE_RECORD * fit.record.span)
            frequency = max(known.best_frequency, _SLOWEST_WAVE * 2 * math.pi / period)
            spent = (guard.now - self.start) / period
            duration = max(_LEAST_EXTENSION, _EXTENSION * spent) * period
            half = math.pi / frequency
            duration = max(round(duration / half), 2) * half
            pays = _is_worth_more(known, spent, duration / period, self.record().times.size)
            has_grown = self.record().span > WORTH_A_FIT * weighed.span
            if pays and guard.now + duration <= finish_by:
                before_wave(duration)
                self.settling = None
                wave = await self.generator.play(Wave("square", frequency, duration), fit)
            elif _is_hopeless(known) and has_grown and guard.now < finish_by:
                continue  # on a slow computer the wave went on during the fit, and that may settle it
            elif rest_at is not None and self.settling is None and known.sigma <= HOPELESS_SIGMA:
                self.settling = Settling(guard, rest_at)
                await self.settling.finish()
            else:
                break
        self._require_enough(fit, known, wave, out_of_time=guard.now + duration > finish_by)
        response = corrected_response(fit, sine_frequency, sine.start, sine.start + sine.duration)
        # The relay's amplitude grows at each switch, so its last period is no steady cycle either.
        cycle = replace(cycle, response=corrected_response(fit, cycle.frequency, began, ended))
        point = self._stored(fit, cycle, sine_frequency, response)
        findings = with_advice_on_sampling(point.findings, fit, guard.loop)
        return point.model_copy(update={"relay": point.relay | {"corrected": 1.0}, "findings": findings})

    def unfinished(self, fit: Fit, sine_frequency: float | None) -> StoredPoint:
        """For a run that has stopped here. The model stands in for the relay and the sine."""
        ultimate = fit.plant.phase_crossover
        cycle, frequency = (
            RelayCycle(ultimate, fit.plant.at(ultimate), ultimate),
            sine_frequency or PAPER_LEVEL * ultimate,
        )
        return self._stored(fit, cycle, frequency, fit.plant.at(frequency)).model_copy(
            update={"finished": False}
        )

    def _stored(self, fit: Fit, cycle: RelayCycle, sine_frequency: float, sine: complex) -> StoredPoint:
        record = fit.record
        return StoredPoint(
            name=self.name,
            pv=self.relay.centre,
            out=self._rest,
            times=record.times.tolist(),
            measured=record.pv.tolist(),
            fitted=fit.fitted.tolist(),
            out_times=record.out_times.tolist(),
            outputs=record.out.tolist(),
            out_before=record.resting_out,
            model=StoredModel.of(fit.member, fit.fit_percent, fit.process),
            relay=_parts(cycle.frequency, cycle.response) | {"ultimate_frequency": cycle.ultimate_frequency},
            sine=_parts(sine_frequency, sine),
            findings=findings_of(fit, self.guard.loop.scan_time),
        )

    def _require_enough(self, fit: Fit, known: Sufficiency, wave: Wave, *, out_of_time: bool) -> None:
        wrong_sign = fit.plant.sign != self.guard.loop.device.pid.sign
        if known.sigma <= HOPELESS_SIGMA and wrong_sign:
            raise PlantError(f"device.pid.action: at {self.name} the plant moves the other way than it says")
        if _is_hopeless(known):
            step = "limits.sp_step" if self._in_automatic else "limits.step"
            held_back = wave.amplitude < self.excitation.step / 2
            changes = ["wider limits.pv" if held_back else f"a larger {step}", "a quieter time"]
            changes += ["a longer limits.duration"] * out_of_time
            changes += ["switching off the block's set-point ramp, if it has one"] * self._in_automatic
            raise PlantError(
                f"the data at {self.name} cannot support a design: against noise of {fit.member.noise:.2g} "
                f"and other disturbances, the response is known only to {2 * known.sigma * 100:.0f} %. "
                f"Try {', or '.join(changes)}"
            )


def _parts(frequency: float, response: complex) -> dict[str, float]:
    return {"frequency": frequency, "re": response.real, "im": response.imag}


def _is_hopeless(known: Sufficiency) -> bool:
    return known.sigma > HOPELESS_SIGMA or _HOPELESS_PRICE < known.iae_penalty < math.inf


def _is_worth_more(known: Sufficiency, spent: float, more: float, readings: int) -> bool:
    """Times are in periods of the frequency at which the design lives."""
    if _is_hopeless(known):  # to stop now would waste all the time that was spent
        return spent + more <= _MOST_PERIODS or readings < _READINGS_BEFORE_GIVING_UP
    price = known.iae_penalty if math.isfinite(known.iae_penalty) else _PRICE_OF_SIGMA * known.sigma
    if spent + more > _USUAL_PERIODS:
        return price > _HIGH_PRICE and spent + more <= _MOST_PERIODS
    return price > _PRICE_A_PERIOD * spent
