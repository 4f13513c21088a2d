"""A dead pixel far away moves the crop, and must not move the fill of another hole."""

import numpy as np
import pytest
from skimage import data

import wavemend

HOLES = {
    "pixel": np.s_[201, 190],
    "cluster": np.s_[201:204, 190:193],
    "scratch": np.s_[170:240, 191:194],
    "block": np.s_[191:207, 183:199],
}


@pytest.mark.parametrize("hole", HOLES)
@pytest.mark.parametrize(
    "options",
    [
        {"method": "harmonic"},
        {"method": "biharmonic"},
        {"method": "patch-groups"},
        {"choice": "0.6 patch-groups + 0.2 biharmonic + 0.2 smoothed"},
    ],
    ids=lambda options: options.get("method", "auto"),
)
def test_the_fill_stays(hole, options):
    image = data.camera()[100:420, 100:420].astype(float)
    lost = np.zeros(image.shape, bool)
    lost[HOLES[hole]] = True
    fill = wavemend.inpaint(image, lost, **options)[lost]
    for place in ((47, 58), (10, 311)):
        more = lost.copy()
        more[place] = True
        np.testing.assert_allclose(wavemend.inpaint(image, more, **options)[lost], fill, atol=0.01)
