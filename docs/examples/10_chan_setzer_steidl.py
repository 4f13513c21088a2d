"""
Chan, Setzer and Steidl: cracks across edges
============================================

"Inpainting by Flexible Haar-Wavelet Shrinkage" compares five ways to shrink fine detail. Plain
Haar shrinkage leaves dents where a crack crosses a curved edge. Edge-enhancing diffusion (``eed``)
smooths along the edge, and continues it.
"""

import matplotlib.pyplot as plt
import numpy as np
from skimage.metrics import peak_signal_noise_ratio as psnr

import wavemend

rows, columns = np.mgrid[:64, :64]
image = 50 + 170 * np.clip(22 - np.hypot(rows - 32, columns - 32), 0, 1)
cracks = (rows % 16 >= 13) | (columns % 32 // 3 == 6)

pictures = {"Damaged": np.where(cracks, 0, image)}
for method in ("haar-shrinkage", "eed"):
    pictures[method] = wavemend.inpaint(image, cracks, method=method)

_, axes = plt.subplots(1, len(pictures), figsize=(3 * len(pictures), 3.3), layout="constrained")
for axis, (title, picture) in zip(axes, pictures.items(), strict=True):
    axis.imshow(picture, cmap="gray", vmin=0, vmax=255)
    axis.set(title=f"{title}, {psnr(image, picture, data_range=255):.1f} dB", xticks=[], yticks=[])
plt.show()
