"""Gains as a person would type them."""

import math

from hil.model.pid import Pid

_DIGITS, _WEIGHT_DECIMALS = 3, 2  # a gain is then off by at most half a percent
_DIGITS_OF_A_RULE = 4
ROUNDING_PRICE = 0.015  # of the load error: what the nearest such gains that meet a goal may lose


def significant(value: float, digits: int = _DIGITS) -> float:
    return float(f"{value:.{digits}g}") if math.isfinite(value) else value


def weight(value: float) -> float:
    return round(value, _WEIGHT_DECIMALS) + 0.0  # the sum is never a negative zero


def as_typed(pid: Pid) -> Pid:
    return Pid(significant(pid.kc), significant(pid.ti), significant(pid.td), weight(pid.b), weight(pid.c))


def as_printed(pid: Pid) -> Pid:
    """For a textbook rule, whose answer is held against the book's."""
    return Pid(*(significant(value, _DIGITS_OF_A_RULE) for value in vars(pid).values()))
