import numpy as np
import pytest

from wavemend.plugin import ScaledProblem, hole_width


def by_definition(lost):
    sides = np.zeros(np.add(lost.shape, 1))
    for y, x in np.argwhere(lost):
        sides[y + 1, x + 1] = 1 + min(sides[y, x], sides[y, x + 1], sides[y + 1, x])
    return 2 * np.sum(sides**2) / sides.sum() - 1


@pytest.mark.parametrize("side", [1, 3, 12, 40, 130])
@pytest.mark.parametrize("share", [0, 0.5])
def test_the_width_follows_the_largest_squares(side, share):
    lost = np.random.default_rng(0).random((150, 140)) < share
    lost[:side, -side:] = lost[-side:, :side] = True
    problem = ScaledProblem(data=np.zeros((1, *lost.shape), np.float32), lost=lost[None])
    assert hole_width([problem]) == pytest.approx(by_definition(lost), rel=0.03, abs=0.051)
