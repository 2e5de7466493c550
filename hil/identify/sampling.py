"""What the steps in a measurement say of its sensor: it holds, rounds, or reports only by exception."""

import numpy as np

from hil.identify.record import Record
from hil.model.process import Sensor

_FEWEST_CHANGES = 12
_REPEATED = 0.25  # of the readings; with fewer repeats, no step of the sensor matters
_SHORTEST_HOLD = 1.5  # readings
_NEARLY_ALL = 0.9
_OFF_THE_GRID = 0.1  # of a quantum
_VARIED = 2.0  # the usual change over the least, which a deadband or a rounding would keep near 1


def sensor_of(record: Record) -> Sensor:
    changes = np.diff(record.pv)
    fresh = np.flatnonzero(changes)
    if fresh.size < _FEWEST_CHANGES or fresh.size > (1 - _REPEATED) * changes.size:
        return Sensor()
    sizes = np.abs(changes[fresh])
    least = float(sizes.min())
    counts = sizes / least
    gaps = np.diff(record.times[fresh])
    usual = float(gaps[gaps <= 2 * np.median(gaps) - record.spacing / 2].mean())
    update_time = usual if usual > _SHORTEST_HOLD * record.spacing else 0.0
    if np.mean(np.abs(counts - np.rint(counts)) < _OFF_THE_GRID) < _NEARLY_ALL:
        # Changes crowd just above a deadband.
        return Sensor(deadband=least) if np.quantile(counts, 0.25) < _VARIED else Sensor(update_time)
    # A rounded value stays until the measurement has moved on. Only a held one jumps, at regular times.
    off_the_beat = np.abs(gaps - usual * np.maximum(np.rint(gaps / usual), 1))
    is_regular = np.mean(off_the_beat < min(record.spacing, usual / 3)) > _NEARLY_ALL
    return Sensor(update_time * bool(is_regular and np.quantile(counts, 0.75) > _VARIED), quantum=least)


def without_repeats(record: Record, sensor: Sensor) -> Record:
    """A held value tells nothing new."""
    is_fresh = np.append(False, np.diff(record.pv) != 0)
    return record.only(is_fresh) if sensor.update_time else record
