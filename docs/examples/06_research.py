"""
Research: your own solver beside the built-in ones
==================================================

A solver is a generator of ever better images. Once it is registered, it runs like any other
method, and it gets error bars without a further line.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.ndimage import uniform_filter
from skimage import data
from skimage.metrics import peak_signal_noise_ratio as psnr

import wavemend
from wavemend.plugin import Solver, register


@register
class Blur(Solver):
    """Blur the image, and put back what is known."""

    name = "blur"

    def iterate(self, problem, regularizer):
        image = problem.start()
        while True:
            image = problem.data_step(uniform_filter(image, 3, axes=range(1, image.ndim)))
            yield image


image = data.camera()[90:218, 190:318]
mask = np.random.default_rng(0).random(image.shape) < 0.6

mine = wavemend.restore(image, mask, method="blur", uncertainty=True)
default = wavemend.inpaint(image, mask)

pictures = {
    "60% missing": np.where(mask, 0, image),
    f"blur, {psnr(image, mine.image):.1f} dB": mine.image,
    "Its error bars × 4": 4 * mine.uncertainty,
    f"auto, {psnr(image, default):.1f} dB": default,
}
_, axes = plt.subplots(1, 4, figsize=(10, 2.9), layout="constrained")
for axis, (title, picture) in zip(axes, pictures.items(), strict=True):
    axis.imshow(picture, cmap="gray", vmin=0, vmax=255)
    axis.set(title=title, xticks=[], yticks=[])
plt.show()
