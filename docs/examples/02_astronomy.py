"""
Astronomy: the flux of stars under bad columns
==============================================

Bad columns cross a simulated field of stars. The fill gives back the light that they hid, and the
spread over ``result.draw`` says how far each star's flux may be off. About one star in twenty
should lie more than two standard errors from the truth.
"""

import matplotlib.pyplot as plt
import numpy as np

import wavemend

random = np.random.default_rng(0)
rows, columns = np.mgrid[:160, :160]
stars = 16 * np.argwhere(np.ones((9, 9))) + 16 + random.uniform(-3, 3, (81, 2))
squares = (rows - stars[:, :1, None]) ** 2 + (columns - stars[:, 1:, None]) ** 2
sky = random.poisson(100 + (random.uniform(200, 900, (81, 1, 1)) * np.exp(-squares / 4)).sum(0))
bad = np.isin(columns, (32, 80, 128))

result = wavemend.restore(np.where(bad, np.nan, sky), uncertainty=True)

apertures = [square < 16 for square in squares if bad[square < 4].any()]


def fluxes(image):
    return np.array([(image[aperture] - 100).sum() for aperture in apertures])


truth = fluxes(sky)
errors = np.std([fluxes(result.draw(seed)) for seed in range(30)], axis=0)

_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained", width_ratios=(2, 3))
left.imshow(np.where(bad, 0, sky), cmap="gray", vmin=0, vmax=500)
left.set(title="Three bad columns", xticks=[], yticks=[])
right.axhline(0, color="gray", linewidth=1)
right.errorbar(truth, fluxes(result.image) - truth, 2 * errors, fmt="o", markersize=4)
right.set(title="After filling, with two standard errors", xlabel="True flux", ylabel="Error")
plt.show()
