"""A fill through the reading and writing alone, with a solver that needs no compiling."""

import numpy as np
from scipy.ndimage import distance_transform_edt

from wavemend.arrays.lazy import StoredArray
from wavemend.io import Destination, read_parts

Y, X = np.mgrid[:64, :80]
#: It covers a whole tile of 16 by 16.
HOLE = (Y >= 14) & (Y < 34) & (X >= 30) & (X < 50)


def ramp(dtype="f4", k=0):
    return (70 + 20 * np.sin(X / 13 + k) + 15 * np.cos(Y / 9)).astype(dtype)


def fill(source, output, mask=False, *, leave=False, lazy=False, parts=()):
    """Give each missing pixel its nearest known value, but for those to ``leave``."""
    images = read_parts(source, parts, lazy=lazy)
    destination = Destination(output, images, source, overwrite=True)
    for name, image in images.items():
        data, missing = np.array(image.data), np.array(image.missing)
        axes = [image.axes.index(letter) for letter in "YX"]
        planes, lost = (np.moveaxis(array, axes, (-2, -1)) for array in (data, missing))
        for index in np.ndindex(planes.shape[:-2]):
            nearest = distance_transform_edt(lost[index] | mask, None, False, True)
            planes[index] = np.where(leave, planes[index], planes[index][tuple(nearest)])
            lost[index] &= leave
        if lazy:
            data, missing = (StoredArray(a.__getitem__, a.shape, a.dtype) for a in (data, missing))
        images = images | {name: image.with_data(data, missing)}
    return destination.write(images)
