"""The plant as its controller sees it, through the actuator and the sensor."""

from firmware_sim.field.flaws import ActuatorFlaws, SensorFlaws
from firmware_sim.transfer import Transfer, product


def with_instruments(plant: Transfer, gain: float, actuator: ActuatorFlaws, sensor: SensorFlaws) -> Transfer:
    """`gain` is the product of the curves' slopes. Friction, slew limit and deadband have no linear part."""
    delay = 0.5 * (actuator.cycle_time + sensor.update_time)  # a hold delays by half of its period
    lag = (sensor.damping, 1.0) if sensor.damping else (1.0,)
    return Transfer(product(plant.numerator, ((delay, (gain,)),)), product(plant.denominator, ((0.0, lag),)))
