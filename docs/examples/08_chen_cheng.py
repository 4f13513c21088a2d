"""
Chen and Cheng: local and nonlocal total variation
==================================================

"Novel variational model for inpainting in the wavelet domain" takes either of two priors. Total
variation (``tv``) favours flat regions. Its nonlocal form (``nltv``) links pixels whose
surroundings look alike, and so keeps a repeating texture.
"""

import matplotlib.pyplot as plt
import numpy as np
from skimage import data
from skimage.metrics import peak_signal_noise_ratio as psnr

import wavemend

image = data.brick()[:96, :96].astype(float)
wavelet = wavemend.get_transform("cdf97", levels=3)
coefficients = wavelet.forward(image)
lost = np.random.default_rng(0).random(image.shape) < 0.4

pictures = {"Received": wavelet.inverse(np.where(lost, 0, coefficients))}
for prior in ("tv", "nltv"):
    pictures[prior] = wavemend.inpaint_coefficients(
        coefficients, lost, levels=3, method="decomposition", regularizer=prior
    )

_, axes = plt.subplots(1, len(pictures), figsize=(3 * len(pictures), 3.3), layout="constrained")
for axis, (title, picture) in zip(axes, pictures.items(), strict=True):
    axis.imshow(picture, cmap="gray", vmin=0, vmax=255)
    axis.set(title=f"{title}, {psnr(image, picture, data_range=255):.1f} dB", xticks=[], yticks=[])
plt.show()
