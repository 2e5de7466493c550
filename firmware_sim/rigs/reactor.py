"""An exothermic stirred reactor, held on its unstable steady state by coolant. Temperatures in °C."""

import math

from firmware_sim.rigs.transport import TransportRig
from firmware_sim.transfer import Transfer, delayed_ratio

RESIDENCE_TIME = 120.0  # seconds
FEED_TEMPERATURE = 60.0
ADIABATIC_RISE = 120.0  # at full conversion, which is what bounds a runaway
HALF_CONVERTED_AT = 80.0
IGNITION_WIDTH = 10.0  # the reaction runs e times as fast for each such rise
COOLING = 0.8  # °C for each percent of coolant
COOLANT_DELAY = 2.0  # seconds


def _conversion(temperature: float) -> float:
    return 0.5 + 0.5 * math.tanh(0.5 * (temperature - HALF_CONVERTED_AT) / IGNITION_WIDTH)


def _surplus_heat(temperature: float) -> float:
    return ADIABATIC_RISE * _conversion(temperature) - (temperature - FEED_TEMPERATURE)


class Reactor(TransportRig):
    pv = HALF_CONVERTED_AT
    lag = 4.0
    noise = 0.01
    found_gains = (7.0, 90.0, 0.0)

    def transit_time(self, drive: float) -> float:
        return COOLANT_DELAY

    def resting_drive(self, pv: float) -> float:
        return _surplus_heat(pv) / COOLING

    def rate(self, pv: float, delivered: float) -> float:
        return (_surplus_heat(pv) - COOLING * delivered) / RESIDENCE_TIME

    def linearised(self, pv: float, condition: str | None = None) -> Transfer:
        conversion = _conversion(pv)
        slope = ADIABATIC_RISE * conversion * (1.0 - conversion) / IGNITION_WIDTH - 1.0
        return delayed_ratio(COOLANT_DELAY, (-COOLING,), (RESIDENCE_TIME, -slope), (self.lag, 1.0))
