import math

import pytest

from hil.model.curve import Curve

S_CURVE = Curve((0, 10, 12, 13, 15, 25), (0, 1, 2.5, 3.5, 4, 5))  # slopes of 0.1, 0.75, 1, 0.25 and 0.1


@pytest.mark.parametrize(
    ("curve", "output", "steep"),
    [
        (S_CURVE, 3, (1, 3.5)),
        (S_CURVE, 3.7, (1, 4)),
        (S_CURVE, 9, (-math.inf, math.inf)),
        (Curve(), 3, (-math.inf, math.inf)),
    ],
)
def test_the_steep_range_ends_where_the_slope_has_halved(curve, output, steep):
    assert curve.steep_range(output, 0.5) == steep
