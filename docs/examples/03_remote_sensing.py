"""
Remote sensing: a cloud in a time series
========================================

Simulated fields green at their own pace, and a cloud hides some of them on one date. By default
the fill draws on the clear dates, and so recovers borders of which the cloudy date shows nothing.
"""

import matplotlib.pyplot as plt
import numpy as np

import wavemend

random = np.random.default_rng(0)
rows, columns = np.mgrid[:96, :96]
centres = random.uniform(0, 96, (2, 70, 1, 1))
fields = np.hypot(rows - centres[0], columns - centres[1]).argmin(axis=0)
first, growth = random.uniform(0.1, 0.4, 70), random.uniform(0, 0.1, 70)
series = np.stack([(first + growth * date)[fields] for date in range(5)])
series += random.normal(0, 0.01, series.shape)
series[2, np.hypot(rows - 45, columns - 50) < 22] = np.nan  # NaN always counts as missing

result = wavemend.restore(series)
alone = wavemend.inpaint(series[2], effort="fast")
print(*result.notes, sep="\n")

pictures = {"Cloudy": series[2], "From this date alone": alone, "From all dates": result.image[2]}
_, axes = plt.subplots(1, 3, figsize=(9, 3.3), layout="constrained")
for axis, (title, picture) in zip(axes, pictures.items(), strict=True):
    axis.imshow(picture, cmap="summer_r", vmin=0.1, vmax=0.6)
    axis.set(title=title, xticks=[], yticks=[])
plt.show()
