"""
Archives: a broken JPEG
=======================

A run of zeros in a JPEG file makes an ordinary decoder shift and discolour all that follows.
``repair`` puts the surviving blocks back in place and fills the lost ones. Its damage map says
which pixels to doubt.
"""

import io

import matplotlib.pyplot as plt
from PIL import Image
from skimage import data

import wavemend

file = io.BytesIO()
Image.fromarray(data.chelsea()[40:264, 100:388]).save(file, "JPEG", quality=90)
file.seek(file.tell() * 2 // 5)
file.write(bytes(256))

result = wavemend.repair(file.getvalue(), effort="fast")
print(result.damage.verdict, *result.damage.notes, sep="\n")

figure, axes = plt.subplots(1, 3, figsize=(9, 2.6), layout="constrained")
axes[0].imshow(Image.open(file))
axes[1].imshow(result.image)
codes = axes[2].imshow(result.damage.map, cmap=plt.get_cmap("Reds", 5), vmin=-0.5, vmax=4.5)
figure.colorbar(codes, shrink=0.8).set_ticks(
    range(5), labels=["none", "coarse", "lost detail", "suspect", "no data"]
)
for axis, title in zip(axes, ["An ordinary decoder", "Repaired", "Damage map"], strict=True):
    axis.set(title=title, xticks=[], yticks=[])
plt.show()
