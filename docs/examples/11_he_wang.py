"""
He and Wang: sparing the large details
======================================

"Iterative Support Detection-Based Split Bregman Method for Wavelet Frame-Based Image Inpainting"
observes that shrinking all details also blurs the edges. ``jlisd`` detects the large details and
leaves them alone. Both methods here use the paper's model.
"""

import matplotlib.pyplot as plt
import numpy as np
from skimage import data
from skimage.metrics import peak_signal_noise_ratio as psnr

import wavemend

image = data.camera()[90:186, 200:296].astype(float)
random = np.random.default_rng(0)
noisy = image + random.normal(0, 10, image.shape)
lost = random.random(image.shape) < 0.3

pictures = {"Damaged": np.where(lost, 0, noisy)}
for method in ("split-bregman", "jlisd"):
    pictures[method] = wavemend.inpaint(
        noisy, lost, method=method, noise=10, q=2, frame_levels=4, level_decay=0.5
    )

_, axes = plt.subplots(1, len(pictures), figsize=(3 * len(pictures), 3.3), layout="constrained")
for axis, (title, picture) in zip(axes, pictures.items(), strict=True):
    axis.imshow(picture, cmap="gray", vmin=0, vmax=255)
    axis.set(title=f"{title}, {psnr(image, picture, data_range=255):.1f} dB", xticks=[], yticks=[])
plt.show()
