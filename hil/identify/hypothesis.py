"""The candidate explanations of a record, and how one leads to the next."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from hil.identify.flaws import Flaw, FlawKind
from hil.model.arrays import Floats
from hil.model.plant import Plant

Kind = Literal["lag", "integrator", "unstable"]
MAX_ORDER = 3


@dataclass(frozen=True)
class Form:
    """What is in a model, without its numbers. All but the first three explain the record, not the plant."""

    kind: Kind = "lag"  # of the first pole; the others are stable
    order: int = 1
    zero: bool = False
    free_start: bool = False  # the state was not at rest
    moved_before: bool = False  # the output had another value just before the record
    drift: bool = False
    loads: int = 0
    nonlinear: bool = False  # gain and dead time change with the output, even within this record
    flaws: tuple[FlawKind, ...] = ()

    @property
    def upsets(self) -> int:
        """Terms that a wandering load can pass for. A plant that does not settle drifts by itself."""
        return self.loads + self.nonlinear + (self.drift and self.kind == "lag")

    @property
    def is_plain(self) -> bool:
        return self.order < MAX_ORDER and not self.zero and self.kind != "unstable"


@dataclass(frozen=True)
class Hypothesis:
    """A form with the numbers that enter nonlinearly. The rest follow by linear least squares."""

    form: Form
    poles: tuple[complex, ...]  # a real pole is a float; a pair comes last
    delay: float
    load_times: tuple[float, ...] = ()
    flaws: tuple[Flaw, ...] = ()

    def plant(self, numerator: Floats) -> Plant:
        """`numerator` is for a monic denominator, lowest power first."""
        below = np.poly(self.poles).real
        unit = abs(np.trim_zeros(below, "b")[-1])
        return Plant.rational((numerator[::-1] / unit).tolist(), (below / unit).tolist(), self.delay)

    def having(self, **flags: bool) -> "Hypothesis":
        return replace(self, form=replace(self.form, **flags))  # type: ignore[arg-type]

    def with_loads(self, *times: float) -> "Hypothesis":
        return replace(self, form=replace(self.form, loads=len(times)), load_times=times)

    def with_flaws(self, *flaws: Flaw) -> "Hypothesis":
        flaws = tuple(sorted(flaws))
        return replace(self, form=replace(self.form, flaws=tuple(each.kind for each in flaws)), flaws=flaws)

    @property
    def undisturbed(self) -> "Hypothesis":
        """Without the terms that may have soaked up a flaw."""
        return self.with_loads().having(drift=self.form.drift and self.form.kind != "lag", nonlinear=False)

    @property
    def delay_index(self) -> int:
        """In its vector, where the plant's numbers end."""
        return self.form.order - (self.form.kind == "integrator")

    def with_poles(self, poles: list[complex], delay: float) -> "Hypothesis":
        poles = sorted(poles, key=lambda pole: (pole.imag != 0, -pole.real))
        kind: Kind = "lag" if poles[0].real < 0 else "unstable" if poles[0].real > 0 else "integrator"
        form = replace(self.form, kind=kind, order=len(poles), zero=self.form.zero and len(poles) > 1)
        return replace(self, form=form, poles=tuple(poles), delay=delay)


@dataclass(frozen=True)
class Coordinates:
    """Maps hypotheses to unconstrained vectors in which a unit step is a large change."""

    spacing: float
    span: float
    time_unit: float
    slack: float = 1.0  # widens every limit by this factor

    def vector(self, hypothesis: Hypothesis) -> Floats:
        single, pair = _split(hypothesis)
        values = [math.log(abs(pole)) for pole in single if pole]
        if pair:
            product, total = abs(pair[0] * pair[1]), -(pair[0] + pair[1]).real
            values += [math.log(product) / 2, math.log(total / 2 / math.sqrt(product))]
        times = (hypothesis.delay, *hypothesis.load_times)
        values += [time / self.time_unit for time in times]
        return np.array(values + [number for flaw in hypothesis.flaws for number in flaw.numbers])

    def hypothesis(self, like: Hypothesis, vector: Floats) -> Hypothesis:
        form, values = like.form, vector.tolist()
        poles: list[complex] = []
        if form.kind == "integrator":
            poles.append(0.0)
        elif form.kind == "unstable":
            poles.append(min(self._rate(values.pop(0)), self.slack / self.spacing))
        if (form.order - len(poles)) % 2:
            poles.append(-self._rate(values.pop(0)))
        if len(poles) < form.order:
            natural, damping = self._rate(values.pop(0)), self._within(values.pop(0), 0.007, 8000.0)
            if damping < 1:
                pole = natural * complex(-damping, math.sqrt(1 - damping**2))
                poles += [pole, pole.conjugate()]
            else:
                ratio = damping + math.sqrt(damping**2 - 1)
                poles += [-natural / ratio, -min(natural * ratio, 50 * self.slack / self.spacing)]
        delay, *load_times = (values.pop(0) * self.time_unit for _ in range(1 + form.loads))
        flaws = tuple(
            each._replace(numbers=tuple(values.pop(0) for _ in each.numbers)) for each in like.flaws
        )
        delay = min(abs(delay), self.slack * self.span / 2)
        return Hypothesis(form, tuple(poles), delay, tuple(load_times), flaws)

    def _rate(self, logarithm: float) -> float:
        return self._within(logarithm, 0.01 / self.span, 30 / self.spacing)

    def _within(self, logarithm: float, low: float, high: float) -> float:
        return math.exp(min(max(logarithm, math.log(low / self.slack)), math.log(high * self.slack)))


def _split(hypothesis: Hypothesis) -> tuple[tuple[complex, ...], tuple[complex, ...]]:
    """The poles that stand alone, and the two that share a quadratic."""
    poles = hypothesis.poles
    stable = len(poles) - (hypothesis.form.kind != "lag")
    return (poles[:-2], poles[-2:]) if stable >= 2 else (poles, ())


def other_plants(hypothesis: Hypothesis, span: float) -> Iterator[Hypothesis]:
    """Starting points for the forms one change of plant away."""
    poles, delay, form = list(hypothesis.poles), hypothesis.delay, hypothesis.form
    by_speed = sorted(poles, key=abs)
    if form.order < MAX_ORDER:
        lag = max(0.4 * delay, 0.02 / max(abs(by_speed[-1]), 20 / span))
        longer = hypothesis.with_poles([*poles, -1 / lag], 0.6 * delay)
        yield longer
        if not form.zero:
            yield replace(longer.having(zero=True), delay=0.2 * delay)
    if form.order < MAX_ORDER and delay > 0:
        # What passed for dead time may be a fast pair of poles, with a slow one beside it.
        slow, fast = by_speed[0], complex(-0.7, 0.7) / delay
        slow = -abs(slow) if slow.imag else slow
        yield hypothesis.with_poles([slow, fast, fast.conjugate()], 0.1 * delay)
    if form.order > 1:
        yield replace(hypothesis.having(zero=not form.zero), delay=delay * (1.0 if form.zero else 0.5))
        rest = _as_real(poles)
        fastest = min(rest)
        rest.remove(fastest)
        yield hypothesis.with_poles([*rest], delay - 1 / fastest)
    slowest = max(poles, key=lambda pole: pole.real)
    if slowest.imag:
        others = [pole for pole in poles if not pole.imag] + [2 * slowest.real]
    else:
        others = poles.copy()
        others.remove(slowest)
    if form.kind != "integrator":
        yield hypothesis.with_poles([0.0, *others], delay)
        if form.kind == "unstable":  # whose free mode has stood for the drift of an output off its rest
            yield hypothesis.with_poles([0.0, *others], delay).having(drift=True)
    if form.kind != "lag":
        yield hypothesis.with_poles([-2 / span, *others], delay)
    if form.kind == "integrator":
        yield hypothesis.with_poles([1 / span, *others], delay)


def _as_real(poles: list[complex]) -> list[float]:
    return [-abs(pole) if pole.imag else pole.real for pole in poles]


def other_disturbances(hypothesis: Hypothesis) -> Iterator[Hypothesis]:
    """The same plant with one disturbance fewer or more; adding a load takes a search of its own."""
    form = hypothesis.form
    yield hypothesis.having(free_start=not form.free_start)
    yield hypothesis.having(moved_before=not form.moved_before)
    yield hypothesis.having(drift=not form.drift)
    yield hypothesis.having(nonlinear=not form.nonlinear)
    if not form.nonlinear and (form.loads or form.drift):
        yield hypothesis.with_loads().having(nonlinear=True, drift=False)
    if form.free_start == form.moved_before:
        yield hypothesis.having(free_start=not form.free_start, moved_before=not form.free_start)
    if form.loads:
        yield hypothesis.with_loads(*hypothesis.load_times[:-1])
    for flaw in hypothesis.flaws:
        yield hypothesis.with_flaws(*(other for other in hypothesis.flaws if other is not flaw))
