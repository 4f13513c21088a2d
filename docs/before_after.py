"""Draw the README's picture, docs/images/before-after.png."""

from pathlib import Path

import numpy as np
from PIL import Image
from skimage import data

import wavemend
from wavemend.experiments.demo import damaged_jpeg
from wavemend.experiments.sheet import contact_sheet

SIDE = 220
ROWS, COLUMNS = np.ogrid[:512, :512]


def unmarked() -> tuple[np.ndarray, np.ndarray]:
    """Return a micrograph with hot pixels and bad lines, and cleaned without a mask."""
    random = np.random.default_rng(0)
    counts = random.poisson(2.0 * data.cell()[265 : 265 + SIDE, 310 : 310 + SIDE])
    counts[random.random(counts.shape) < 0.004] = 1500
    counts[:, 60], counts[150] = 0, 600
    return counts // 2, wavemend.restore(counts, detect="spikes,lines").image // 2


def lost_frame() -> tuple[np.ndarray, np.ndarray]:
    """Return a lost frame of a panning video, and rebuilt from the others."""
    scene = data.immunohistochemistry()
    video = np.stack([scene[n : n + SIDE, 3 * n : 3 * n + SIDE] for n in range(7)])
    video[3] = 0
    restored = wavemend.restore(video, missing_value=0, channel_axis=-1).image
    return video[3], restored[3]


def broken_file() -> tuple[np.ndarray, np.ndarray]:
    """Return a JPEG file with a run of zeros as libjpeg shows it, and repaired."""
    broken, shown = damaged_jpeg(data.astronaut()[20 : 20 + SIDE, 115 : 115 + SIDE])
    return shown, wavemend.repair(broken).image


def wide_hole() -> tuple[np.ndarray, np.ndarray]:
    """Return a photograph with a wide hole, and with texture copied into it."""
    image = data.chelsea()
    hole = ((ROWS - 175) ** 2 + (COLUMNS - 115) ** 2 < 42**2)[:300, :451]
    damaged, view = image * ~hole[..., None], np.s_[60:280, 30:250]
    return damaged[view], wavemend.inpaint(damaged, hole, texture="copy")[view]


CASES = [
    (("Hot pixels and lines, no mask", "Found and filled"), unmarked()),
    (("A lost frame", "Rebuilt from the others"), lost_frame()),
    (("A wide hole", 'texture="copy"'), wide_hole()),
    (("A JPEG with a bad sector", "Repaired"), broken_file()),
]

rows = [[(titles[row], pictures[row]) for titles, pictures in CASES] for row in (0, 1)]
Image.fromarray(contact_sheet(rows)).save(Path(__file__).parent / "images" / "before-after.png")
