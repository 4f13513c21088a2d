"""
Photographs: a wide hole
========================

The default fill is the best prediction, so in a wide hole it is smooth. ``texture="copy"``
continues the texture from elsewhere in the picture. That looks better and is further from the
truth.
"""

import matplotlib.pyplot as plt
import numpy as np
from skimage import data

import wavemend

photo = data.gravel()[:144, :144]
rows, columns = np.ogrid[:144, :144]
hole = np.hypot(rows - 72, columns - 72) < 22

pictures = {
    "Damaged": np.where(hole, 0, photo),
    "Plain fill": wavemend.inpaint(photo, hole, effort="fast"),
    "Copied texture": wavemend.inpaint(photo, hole, effort="fast", texture="copy"),
}
_, axes = plt.subplots(1, 3, figsize=(9, 3.3), layout="constrained")
for axis, (title, picture) in zip(axes, pictures.items(), strict=True):
    axis.imshow(picture, cmap="gray", vmin=0, vmax=255)
    axis.set(title=title, xticks=[], yticks=[])
plt.show()
