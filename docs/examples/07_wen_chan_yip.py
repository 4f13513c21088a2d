"""
Wen, Chan and Yip: noisy and lost coefficients
==============================================

"A Primal-Dual Method for Total Variation-Based Wavelet Domain Inpainting" recovers an image of
which a quarter of the wavelet coefficients are lost, and the rest are noisy. Its baseline is
gradient descent, and here both get 60 iterations.
"""

import matplotlib.pyplot as plt
import numpy as np
from skimage import data
from skimage.metrics import peak_signal_noise_ratio as psnr

import wavemend

image = data.camera()[90:218, 190:318].astype(float)
random = np.random.default_rng(0)
wavelet = wavemend.get_transform("cdf97", levels=3)
coefficients = wavelet.forward(image + random.normal(0, 10, image.shape))
lost = random.random(image.shape) < 0.25

pictures = {"Received": wavelet.inverse(np.where(lost, 0, coefficients))}
for method in ("gradient-descent", "predictor-corrector"):
    pictures[method] = wavemend.inpaint_coefficients(
        coefficients, lost, levels=3, method=method, noise=10, max_iterations=60
    )

_, axes = plt.subplots(1, len(pictures), figsize=(3 * len(pictures), 3.3), layout="constrained")
for axis, (title, picture) in zip(axes, pictures.items(), strict=True):
    axis.imshow(picture, cmap="gray", vmin=0, vmax=255)
    axis.set(title=f"{title}, {psnr(image, picture, data_range=255):.1f} dB", xticks=[], yticks=[])
plt.show()
