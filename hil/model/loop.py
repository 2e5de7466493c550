"""A family of plants in closed loop, prepared so that many controllers can be tried on it quickly."""

import math
from dataclasses import dataclass

import numpy as np

from hil.model.arrays import Complexes, Floats
from hil.model.disturbance import Cycle
from hil.model.family import Family, Member, mean_crossover
from hil.model.laplace import Inversion
from hil.model.law import ClosedLoop, Law
from hil.model.pid import Pid, Structure
from hil.model.roots import count_right_of

SETTLING_BAND = 0.05
_RESOLVED_PHASE = 20.0  # radians of dead time; beyond them the worst phase is assumed
_LARGEST_WINDOW = 2**17
_KEPT_WINDOWS = 6
_MEASURED_NOISE = 1.06  # a few hundred samples give the noise only to about this factor


@dataclass(frozen=True)
class Sensitivities:
    """|S| and |T| as [function, member, frequency], and the relative standard deviation of each."""

    size: Floats
    sigma: Floats


@dataclass(frozen=True)
class Responses:
    """Each member's answer to a unit step, as [member, time]."""

    times: Floats
    values: Floats
    final: Floats

    @property
    def unfinished(self) -> bool:
        gap = np.abs(self.values - self.final[:, None])
        return bool(np.any(gap[:, -gap.shape[1] // 4 :].max(axis=1) > 1e-3 * gap.max(axis=1)))

    def until(self, end: float, member: int) -> tuple[Floats, Floats]:
        """Times and values, cut short or carried on to `end`."""
        shown, values = self.times < end, self.values[member]
        last = np.interp(end, self.times, values, right=self.final[member])
        return np.append(self.times[shown], end), np.append(values[shown], last)


def load_area(pid: Pid | Law) -> float:
    """The integral of the error after a unit load. Infinite without an integrator."""
    return pid.load_area if isinstance(pid, Law) else pid.ti / pid.kc


class Loops:
    """A Law may stand wherever a PID does. It comes without the hold, which the plants here include."""

    def __init__(self, family: Family, structure: Structure) -> None:
        self.family, self.structure = family, structure
        self.plants = [member.plant.delayed(structure.hold_delay) for member in family]
        self.phase_crossover = mean_crossover(family, structure.hold_delay)
        self.omega = self._frequencies()
        self.s: Complexes = 1j * self.omega
        self.response: Complexes = np.array([plant(self.s) for plant in self.plants])
        # Beyond the scan's Nyquist frequency nothing new can happen, but a linearised error grows on.
        seen = np.minimum(self.omega, np.pi / structure.scan_time if structure.scan_time else np.inf)
        deviations = [member.deviations(1j * seen) for member in family]
        self._variance = np.array([(np.abs(rows) ** 2).sum(axis=0) for rows in deviations])
        self._pseudo_variance = np.array([(rows**2).sum(axis=0) for rows in deviations])
        delays = np.array([plant.numerator.longest_delay for plant in self.plants])
        self._unresolved = delays[:, None] * self.omega > _RESOLVED_PHASE
        self._near_zero = np.array([self.omega[0] * 1e-9 + 0j])
        self._static = np.array([plant(self._near_zero)[0] for plant in self.plants])
        self._windows: dict[Inversion, Complexes] = {}
        self._window_deviations: dict[Inversion, list[Complexes]] = {}

    def _frequencies(self) -> Floats:
        delay = max(plant.numerator.longest_delay for plant in self.plants)
        crossovers = [plant.phase_crossover for plant in self.plants]
        nyquist = np.pi / self.structure.noise_period if self.structure.noise_period else 0.0
        low, high = min(crossovers) / 30, max(max(crossovers) * 100, nyquist)
        parts = [np.geomspace(low / 100, low, 30), np.geomspace(low, high, int(70 * np.log10(high / low)))]
        if delay:
            parts.append(np.arange(3.0, _RESOLVED_PHASE, 0.1) / delay)
        return np.unique(np.concatenate(parts + [plant.resonant_frequencies for plant in self.plants]))

    def _feedback(self, pid: Pid | Law, s: Complexes, structure: Structure | None = None) -> Complexes:
        return pid.feedback(s) if isinstance(pid, Law) else (structure or self.structure).feedback(pid, s)

    def _feedforward(self, pid: Pid | Law, s: Complexes) -> Complexes:
        return pid.feedforward(s) if isinstance(pid, Law) else self.structure.feedforward(pid, s)

    def stable(self, pid: Pid | Law) -> bool:
        margin = -1e-9 * self.phase_crossover  # a pole on the axis is not stable
        if isinstance(pid, Law):
            return not any(count_right_of(ClosedLoop(p, pid).characteristic, margin) for p in self.plants)
        if not pid.usable or np.any(np.abs(self.loop_gain(pid)[self._unresolved]) >= 1):
            return False
        loops = (self.structure.characteristic(pid, member.plant) for member in self.family)
        return not any(count_right_of(each, margin) for each in loops)

    def loop_gain(self, pid: Pid | Law) -> Complexes:
        return self.response * self._feedback(pid, self.s)

    def sensitivities(
        self, pid: Pid | Law, structure: Structure | None = None, gain_sigma: float = 0.0
    ) -> Sensitivities:
        """A measured member also gets `gain_sigma` on its gain."""
        loop = self.response * self._feedback(pid, self.s, structure)
        loop = np.where(self._unresolved, -np.abs(loop), loop)
        functions = np.array([np.ones_like(loop), loop]) / (1 + loop)
        size = np.abs(functions)
        # A relative error d of the plant changes ln|S| by -Re(T d) and ln|T| by Re(S d),
        # and 2 Re(F d)^2 = |F|^2 |d|^2 + Re(F^2 d^2).
        of_gain = np.array([[gain_sigma**2 * bool(member.perturbations)] for member in self.family])
        variance, pseudo_variance = self._variance + of_gain, self._pseudo_variance + of_gain
        twice = size[::-1] ** 2 * variance + (functions[::-1] ** 2 * pseudo_variance).real
        return Sensitivities(size, np.sqrt(np.abs(twice) / 2))

    def output_noise(self, pid: Pid | Law) -> float:
        """The largest standard deviation of the output, for noise and ripple at the scan rate."""
        scan = self.structure.noise_period
        doubt = np.array([_MEASURED_NOISE if member.perturbations else 1.0 for member in self.family])
        if not scan or not any(member.noise for member in self.family):
            return 0.0
        below = self.omega < np.pi / scan
        omega = self.omega[below]
        warped = omega if isinstance(pid, Law) else 2 / scan * np.tan(omega * scan / 2)  # delays do not warp
        scanned = self._feedback(pid, 1j * warped)
        power = np.abs(scanned / (1 + self.loop_gain(pid)[:, below])) ** 2
        density = power * np.array([self._noise(member, omega) for member in self.family])
        area = np.trapezoid(density, omega) + density[:, -1] * (np.pi / scan - omega[-1])
        ripples = [
            sum(np.interp(c.frequency, omega, row) * c.amplitude**2 / 2 for c in self._ripples(member))
            for member, row in zip(self.family, power, strict=True)
        ]
        return float(np.max(doubt * np.sqrt(area * scan / np.pi + ripples)))

    def _noise(self, member: Member, omega: Floats) -> Floats:
        """The variance of a white noise that is as strong at each frequency."""
        known = member.disturbance
        # What changes more slowly than the loop is no noise but a load, which the output is meant to counter.
        if known is None or not known.coloured or known.correlation_time * self.phase_crossover > 1:
            return np.full(omega.size, member.noise**2)
        return known.white**2 + known.colour(omega, self.structure.noise_period)

    def _ripples(self, member: Member) -> list[Cycle]:
        cycles = member.disturbance.cycles if member.disturbance else ()
        return [cycle for cycle in cycles if cycle.frequency > self.phase_crossover]

    def window(self, pid: Pid | Law, fineness: float = 1.0) -> Inversion:
        """A time window in which the responses of a stable loop die out."""
        high_gain = self.omega[(np.abs(self.loop_gain(pid)) > 0.3).any(axis=0)]
        band = float(high_gain.max(initial=self.phase_crossover / 4))
        if not self._unresolved[:, self.omega <= band].any():
            band = max(band, min(self.phase_crossover, 4 * band))
        # Powers of two, so that similar PIDs share a window and the plants' values in it.
        step = 2.0 ** math.floor(math.log2(0.2 / fineness / min(band, 30 * self.phase_crossover)))
        window = Inversion(step, 2 ** round(math.log2(1024 * fineness)))
        for _ in range(20):
            if not (self.load(pid, window).unfinished or self.setpoint(pid, window).unfinished):
                break
            grown = min(2 * window.size, _LARGEST_WINDOW)
            window = Inversion(window.step * 2 * window.size / grown, grown)
        return window

    def _in(self, window: Inversion) -> Complexes:
        if window not in self._windows:
            if len(self._windows) >= _KEPT_WINDOWS:
                self._window_deviations.pop(oldest := next(iter(self._windows)), None)
                del self._windows[oldest]
            self._windows[window] = np.array([plant(window.s) for plant in self.plants])
        return self._windows[window]

    def _step(self, pid: Pid | Law, window: Inversion, *, from_setpoint: bool, to_output: bool) -> Responses:
        def transfer(plant: Complexes, s: Complexes) -> Complexes:
            feedback = self._feedback(pid, s)
            through = np.ones_like(plant) if to_output and from_setpoint else plant
            if from_setpoint:
                through = through * self._feedforward(pid, s)
            elif to_output:
                through = -through * feedback
            return through / (1 + plant * feedback)

        final = transfer(self._static, self._near_zero).real
        values = window.step_response(transfer(self._in(window), window.s), final)
        return Responses(window.times, values, final)

    def load(self, pid: Pid | Law, window: Inversion, *, to_output: bool = False) -> Responses:
        """After a unit step at the plant's input."""
        return self._step(pid, window, from_setpoint=False, to_output=to_output)

    def setpoint(self, pid: Pid | Law, window: Inversion, *, to_output: bool = False) -> Responses:
        return self._step(pid, window, from_setpoint=True, to_output=to_output)

    def setpoint_sigma(self, pid: Pid | Law, window: Inversion, gain_sigma: float) -> Floats:
        """The standard deviation of `setpoint`. A measured member also gets `gain_sigma` on its gain."""
        return self._sigma(pid, window, gain_sigma, self._feedforward(pid, window.s))

    def load_sigma(self, pid: Pid | Law, window: Inversion, gain_sigma: float) -> Floats:
        """As `setpoint_sigma`, of `load`."""
        return self._sigma(pid, window, gain_sigma, np.ones_like(window.s))

    def _sigma(self, pid: Pid | Law, window: Inversion, gain_sigma: float, to_input: Complexes) -> Floats:
        plants = self._in(window)
        if window not in self._window_deviations:
            self._window_deviations[window] = [
                _principal(member.deviations_under_feedback(window.s, self.phase_crossover / 3))
                for member in self.family
            ]
        sensitivity = 1 / (1 + plants * self._feedback(pid, window.s))
        per_error = plants * to_input * sensitivity**2
        sigma = np.zeros((len(self.plants), window.times.size))
        for k, deviations in enumerate(self._window_deviations[window]):
            if deviations.size:
                rows = np.vstack([deviations * per_error[k], gain_sigma * per_error[k]])
                sigma[k] = np.linalg.norm(window.step_response(rows), axis=0)
        return sigma

    def load_iae(self, pid: Pid | Law, window: Inversion) -> Floats:
        """For each member. Without an integral the error never ends, and this is infinite."""
        if math.isinf(whole := load_area(pid)):
            return np.full(len(self.plants), np.inf)
        error = self.load(pid, window).values
        beyond_window = np.abs(whole - error.sum(axis=1) * window.step)
        area: Floats = np.abs(error).sum(axis=1) * window.step + beyond_window
        return area


def _principal(deviations: Complexes, most: int = 6) -> Complexes:
    """Fewer rows with nearly the same joint effect on a step response."""
    if len(deviations) <= most:
        return deviations
    weighted = deviations[:, 2:] / np.arange(2, deviations.shape[1]).clip(16) ** 2
    _, directions = np.linalg.eigh((weighted @ weighted.conj().T).real)
    reduced: Complexes = directions[:, -most:].T @ deviations
    return reduced
