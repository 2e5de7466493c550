"""A first-order lag on a signal that is known only at the scans."""

import math


def lag_weights(lag: float, scan_time: float) -> tuple[float, float, float]:
    """Of the last result, the last input and the new one. Exact if the input is straight between scans."""
    settled = -math.expm1(-scan_time / lag)
    mean_decay = settled * lag / scan_time
    return 1.0 - settled, mean_decay - (1.0 - settled), 1.0 - mean_decay
