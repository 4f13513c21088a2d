"""Draw the README's picture, docs/images/before-after.png."""

from pathlib import Path

import numpy as np
from PIL import Image
from skimage import data

import wavemend
from wavemend.experiments.damage import Damage, damaged_image
from wavemend.experiments.sheet import contact_sheet

SIDE = 220
ROWS, COLUMNS = np.ogrid[:512, :512]


def simulated(image: np.ndarray, damage: Damage) -> tuple[np.ndarray, np.ndarray]:
    """Return an image with simulated damage, and restored."""
    problem = damage.apply(image, channel_axis=-1)
    return damaged_image(problem), wavemend.solve(problem).image


def wide_hole() -> tuple[np.ndarray, np.ndarray]:
    """Return a photograph with a wide hole, and with texture copied into it."""
    image = data.chelsea()
    hole = ((ROWS - 175) ** 2 + (COLUMNS - 115) ** 2 < 42**2)[:300, :451]
    damaged, view = image * ~hole[..., None], np.s_[60:280, 30:250]
    return damaged[view], wavemend.inpaint(damaged, hole, texture="copy")[view]


def detector_gaps() -> tuple[np.ndarray, np.ndarray]:
    """Return a micrograph at a low dose with gaps between modules, and with grain in them."""
    clean = data.cell()[265 : 265 + SIDE, 310 : 310 + SIDE]
    counts = np.random.default_rng(0).poisson(clean / 2)
    gaps = ((abs(ROWS - 70) < 5) | (abs(COLUMNS - 140) < 5))[:SIDE, :SIDE]
    return 2 * counts * ~gaps, 2 * wavemend.inpaint(counts, gaps, texture="grain")


CASES = [
    (
        ("Scratches, 60% of the pixels lost", "Restored"),
        simulated(data.astronaut()[20:240, 120:340], Damage(pixels=0.6, scratches=6)),
    ),
    (("A wide hole", 'texture="copy"'), wide_hole()),
    (("Gaps in a noisy detector", 'texture="grain"'), detector_gaps()),
    (
        ("30% of the coefficients lost", "Restored"),
        simulated(data.coffee()[60:280, 190:410], Damage(coefficients=0.3)),
    ),
]

rows = [[(titles[row], pictures[row]) for titles, pictures in CASES] for row in (0, 1)]
Image.fromarray(contact_sheet(rows)).save(Path(__file__).parent / "images" / "before-after.png")
