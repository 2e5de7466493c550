"""The tables [emulator.actuator], [emulator.sensor] and [emulator.load]: flaws that a loop always has."""

from itertools import pairwise
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from firmware_sim.field.curve import Curve, Point
from firmware_sim.settings import NonNegative, Number, Positive, Settings

MAX_CURVE_POINTS = 64
MAX_SINES = 16
# These two keep every product finite.
STEEPEST_SLOPE = 1e9
SHORTEST_PERIOD = 1e-6  # seconds


def _checked_curve(points: tuple[Point, ...]) -> tuple[Point, ...]:
    if not 2 <= len(points) <= MAX_CURVE_POINTS:
        raise ValueError(f"it needs 2 to {MAX_CURVE_POINTS} points, and has {len(points)}")
    for (x0, y0), (x1, y1) in pairwise(points):
        place = f"from [{x0:g}, {y0:g}] to [{x1:g}, {y1:g}]"
        if x1 <= x0:
            raise ValueError(f"the first number must rise from point to point, and does not {place}")
        if y1 < y0:
            raise ValueError(f"it must never fall, and does {place}")
        if y1 - y0 > STEEPEST_SLOPE * (x1 - x0):
            raise ValueError(f"its slope must be at most {STEEPEST_SLOPE:g}, and is more {place}")
    if points[0][1] == points[-1][1]:
        raise ValueError("it must rise somewhere")
    return points


class Sine(Settings):
    amplitude: NonNegative
    period: Annotated[Positive, Field(ge=SHORTEST_PERIOD)]  # seconds


Points = Annotated[tuple[tuple[Number, Number], ...], AfterValidator(_checked_curve)]
Sines = Annotated[tuple[Sine, ...], Field(max_length=MAX_SINES)]


class ActuatorFlaws(Settings):
    backlash: NonNegative = 0.0  # full width of the play, output units
    stiction: NonNegative = 0.0  # output units
    slew_rate: Positive | None = None  # output units a second
    cycle_time: NonNegative = 0.0  # seconds, of a time-proportioned output
    curve: Points | None = None  # [output, drive]

    def characteristic(self) -> Curve:
        return Curve(self.curve, "emulator.actuator.curve")


class SensorFlaws(Settings):
    damping: NonNegative = 0.0  # seconds
    coloured_noise: NonNegative = 0.0  # standard deviation, PV units
    correlation_time: Positive | None = None  # seconds
    update_time: NonNegative = 0.0  # seconds
    deadband: NonNegative = 0.0  # PV units
    ripple: Sines = ()  # PV units
    curve: Points | None = None  # [plant value, PV]

    @model_validator(mode="after")
    def _check_noise(self) -> Self:
        if self.coloured_noise and self.correlation_time is None:
            raise ValueError("coloured_noise needs a correlation_time, in seconds")
        return self

    def characteristic(self) -> Curve:
        return Curve(self.curve, "emulator.sensor.curve")

    @property
    def needs_transmitter(self) -> bool:
        return any((self.damping, self.coloured_noise, self.update_time, self.deadband, self.ripple))


class LoadFlaws(Settings):
    wander: NonNegative = 0.0  # standard deviation, output units
    wander_time: Positive | None = None  # correlation time, seconds
    cycles: Sines = ()  # output units

    @model_validator(mode="after")
    def _check_wander(self) -> Self:
        if self.wander and self.wander_time is None:
            raise ValueError("wander needs a wander_time, in seconds")
        return self
