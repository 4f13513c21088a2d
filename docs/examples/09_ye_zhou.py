"""
Ye and Zhou: half the coefficients, in few iterations
=====================================================

"Fast total variation wavelet inpainting via approximated primal-dual hybrid gradient algorithm"
solves the same model as its baseline ``sbb``, in less time. Both end at the same image, so here
each is stopped after 20 iterations.
"""

import matplotlib.pyplot as plt
import numpy as np
from skimage import data
from skimage.metrics import peak_signal_noise_ratio as psnr

import wavemend

image = data.camera()[90:218, 190:318].astype(float)
wavelet = wavemend.get_transform("cdf97", levels=3)
coefficients = wavelet.forward(image)
lost = np.random.default_rng(0).random(image.shape) < 0.5

pictures = {"Received": wavelet.inverse(np.where(lost, 0, coefficients))}
for method in ("sbb", "apdhg"):
    pictures[method] = wavemend.inpaint_coefficients(
        coefficients, lost, levels=3, method=method, max_iterations=20, tolerance=0
    )

_, axes = plt.subplots(1, len(pictures), figsize=(3 * len(pictures), 3.3), layout="constrained")
for axis, (title, picture) in zip(axes, pictures.items(), strict=True):
    axis.imshow(picture, cmap="gray", vmin=0, vmax=255)
    axis.set(title=f"{title}, {psnr(image, picture, data_range=255):.1f} dB", xticks=[], yticks=[])
plt.show()
