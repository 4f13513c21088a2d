"""
Microscopy: hot pixels and bad lines
====================================

A camera has hot pixels, a dead column and a stuck row, and nobody has made a mask. The detectors
``spikes`` and ``lines`` find the damage, and the default method fills it.
"""

import matplotlib.pyplot as plt
import numpy as np
from skimage import data

import wavemend

random = np.random.default_rng(0)
frame = random.poisson(2.0 * data.cell()[300:460, 340:500]).astype(np.uint16)
frame[random.random(frame.shape) < 0.004] = 1500
frame[:, 30], frame[120] = 0, 600

result = wavemend.restore(frame, detect="spikes,lines")
print(f"{result.filled.sum()} pixels were found and filled.")

pictures = {"As recorded": frame, "Found": 500 * result.filled, "Filled": result.image}
_, axes = plt.subplots(1, 3, figsize=(9, 3.3), layout="constrained")
for axis, (title, picture) in zip(axes, pictures.items(), strict=True):
    axis.imshow(picture, cmap="gray", vmin=0, vmax=500)
    axis.set(title=title, xticks=[], yticks=[])
plt.show()
