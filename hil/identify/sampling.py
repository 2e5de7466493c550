"""What the steps in a measurement say of its sensor: it holds, rounds, or reports only by exception."""

import numpy as np

from hil.identify.record import Record
from hil.model.arrays import Floats
from hil.model.process import Sensor

_FEWEST_CHANGES, _FEWEST_BEATS = 12, 5  # the second shows a long hold, though nothing else
_REPEATED = 0.25  # of the readings; with fewer repeats, no step of the sensor matters
_SHORTEST_HOLD, _CLEAR_HOLD = 1.5, 3.5  # readings; a shorter beat than the second may be chance
_NEARLY_ALL = 0.9
_OFF_THE_GRID = 0.1  # of a quantum
_CROWD, _VARIED = 0.4, 1.7  # this share of the changes lies within this factor of the smallest


def sensor_of(record: Record) -> Sensor:
    changes = np.diff(record.pv)
    fresh = np.flatnonzero(changes)
    if fresh.size < _FEWEST_CHANGES or fresh.size > (1 - _REPEATED) * changes.size:
        return Sensor()
    sizes, gaps = np.abs(changes[fresh]), np.diff(record.times[fresh])
    counts = sizes / sizes.min()
    is_rounded = np.mean(np.abs(counts - np.rint(counts)) < _OFF_THE_GRID) > _NEARLY_ALL
    quantum = float(sizes.min()) if is_rounded else 0.0
    # Changes crowd just above a deadband, or at one quantum. Those of a held value have every size.
    small, usual = np.quantile(sizes, (1 - _NEARLY_ALL, _CROWD)).tolist()
    update_time = _update_time(gaps, record.spacing, may_skip=is_rounded)
    is_crowded = usual < _VARIED * small
    if update_time and (not is_crowded or (update_time > _CLEAR_HOLD * record.spacing and not is_rounded)):
        return Sensor(update_time, quantum=quantum)
    return Sensor(deadband=small if is_crowded and not is_rounded else 0.0, quantum=quantum)


def _update_time(gaps: Floats, spacing: float, *, may_skip: bool) -> float:
    """0 unless changes come on a beat, to within a reading. A rounded value may stay through a beat."""
    beat = float(gaps[gaps <= max(2 * np.median(gaps) - spacing / 2, gaps.min())].mean())
    beats = np.maximum(np.rint(gaps / beat), 1) if may_skip else 1
    slack = min(spacing, beat / 3) if may_skip else 1.25 * spacing
    is_regular = np.mean(np.abs(gaps - beat * beats) < slack) > _NEARLY_ALL
    return beat if is_regular and beat > _SHORTEST_HOLD * spacing else 0.0


def holds_for_long(record: Record) -> bool:
    """Whether the measurement changes on a slow beat. That shows in fewer values than `sensor_of` needs."""
    moments = record.times[np.flatnonzero(np.diff(record.pv))]
    if moments.size < _FEWEST_BEATS:
        return False
    return _update_time(np.diff(moments), record.spacing, may_skip=False) > _CLEAR_HOLD * record.spacing


def without_repeats(record: Record, sensor: Sensor) -> Record:
    """A held value tells nothing new."""
    is_fresh = np.append(False, np.diff(record.pv) != 0)
    return record.only(is_fresh) if sensor.update_time else record
