"""Scenes for the detectors' tests, and a way to search an array."""

import numpy as np

from wavemend.marking.detection import Detection


def found(kind, image, colour=False, **options):
    """Return a detector's marks. Leading axes are a stack; with ``colour``, the last is RGB."""
    planes = np.moveaxis(image, -1, -3) if colour else image[..., None, :, :]

    def read(plane, box):
        values = planes[plane][:, *box]
        return values, np.isnan(values)

    detection = Detection([kind], options, read, planes.shape[:-3], planes.shape[-2:])
    marks = np.zeros(planes.shape, bool)
    for plane in np.ndindex(planes.shape[:-3]):
        marks[plane] = detection.found(plane, tuple(map(slice, (0, 0), planes.shape[-2:])))[kind]
    return np.moveaxis(marks, -3, -1) if colour else marks[..., 0, :, :]


def starlight(width=2.5, size=160, seed=0, count=40):
    """Return Gaussian stars, ``width`` wide at half maximum, on a sky of 100 photons."""
    random = np.random.default_rng(seed)
    steps = np.arange(size)
    light = np.full((size, size), 100.0)
    for peak in np.geomspace(40, 20000, count):
        down, across = (2.0 ** (-4 * ((steps - c) / width) ** 2) for c in random.random(2) * size)
        light += peak * np.outer(down, across)
    return light


def exposed(light, seed=1):
    return np.random.default_rng(seed).poisson(light).astype(float)


def scattered(shape, count=20, seed=2):
    """Return a mask of lone pixels."""
    mask = np.zeros(shape, bool)
    grid = mask[3::7, 3::7]
    grid.flat[np.random.default_rng(seed).choice(grid.size, count, replace=False)] = True
    return mask


def mosaic(light):
    return light * np.tile([[0.4, 1], [1, 2.2]], np.array(light.shape) // 2)
