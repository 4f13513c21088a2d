"""The cases that ``wavemend demo`` restores."""

import io
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import PIL.Image

from wavemend._api import solve
from wavemend.core.result import Result
from wavemend.experiments.damage import DamageRecipe, damaged_image
from wavemend.experiments.samples import sample_image
from wavemend.salvaging.run import repair


def demo_cases() -> Iterator[tuple[str, np.ndarray, np.ndarray, Callable[..., Result]]]:
    """Yield a title, an 8-bit image, how it looks damaged, and a function that restores it."""
    image = np.ascontiguousarray(sample_image("camera")[40:360, 120:440])
    for title, damage in (
        ("Scratches, half the pixels lost", DamageRecipe(pixels=0.5, scratches=8)),
        ("30% of the coefficients lost", DamageRecipe(coefficients=0.3)),
    ):
        problem = damage.apply(image)
        yield title, image, damaged_image(problem), partial(solve, problem)
    broken, shown = damaged_file(image)
    yield "JPEG 2000, 256 bytes zeroed", image, shown, partial(repair, broken)
    broken, shown = damaged_jpeg(image)
    yield "JPEG, 256 bytes zeroed", image, shown, partial(repair, broken)


def damaged_jpeg(image: np.ndarray) -> tuple[bytes, np.ndarray]:
    """Return a JPEG file with a run of zeros, and what an ordinary decoder makes of it."""
    file = io.BytesIO()
    PIL.Image.fromarray(image).save(file, "JPEG", quality=95)
    file.seek(file.tell() * 2 // 5)
    file.write(bytes(256))
    with PIL.Image.open(file) as picture:
        return file.getvalue(), np.asarray(picture)


def damaged_file(image: np.ndarray) -> tuple[bytes, np.ndarray]:
    """Return a JP2 file with a run of zeros, and what an ordinary decoder makes of it."""
    file = io.BytesIO()
    PIL.Image.fromarray(image).save(
        file, "JPEG2000", irreversible=True, quality_layers=[6], codeblock_size=(32, 32)
    )
    file.seek(file.tell() // 10)
    file.write(bytes(256))
    try:
        with PIL.Image.open(file) as picture:
            return file.getvalue(), np.asarray(picture)
    except OSError:  # a stricter version refuses the file
        return file.getvalue(), np.zeros_like(image)


def psnr(original: np.ndarray, image: np.ndarray) -> float:
    """Return the PSNR in dB of an image in 0..255, as it would be saved."""
    squares = np.mean((np.clip(image, 0, 255).astype(float) - original) ** 2)
    return float(10 * np.log10(255**2 / squares)) if squares else np.inf
