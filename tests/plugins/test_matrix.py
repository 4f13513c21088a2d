"""Every solver with every regularizer on every kind of problem runs, or says why it cannot."""

from contextlib import suppress

import numpy as np
import pytest

import wavemend
from wavemend import Problem
from wavemend.core.registry import registry

RANDOM = np.random.default_rng(0)
IMAGE = RANDOM.random((24, 24)).cumsum(axis=0)


def pixels(image, **keywords):
    return Problem.from_pixels(image, RANDOM.random(image.shape) < 0.2, **keywords)


def coefficients(transform, **keywords):
    samples = wavemend.get_transform(transform, levels=1).forward(IMAGE)
    lost = RANDOM.random(samples.shape) < 0.2
    return Problem.from_coefficients(samples, lost, transform=transform, levels=1, **keywords)


def cavity():
    lost = np.zeros((9, 34, 34), bool)
    lost[:, 10:19, 10:19] = True
    return Problem.from_pixels(RANDOM.random(lost.shape), lost, axes=(0, 1, 2))


def intervals():
    lower = np.floor(wavemend.get_transform("cdf97", levels=1).forward(IMAGE))
    return Problem.from_intervals(lower, lower + 1, levels=1)


PROBLEMS = {
    "pixels": lambda: pixels(IMAGE),
    "noisy colours": lambda: pixels(RANDOM.random((24, 24, 3)), channel_axis=-1, noise=0.1),
    "volume": cavity,
    "orthogonal": lambda: coefficients("haar"),
    "biorthogonal": lambda: coefficients("cdf97", noise=0.1),
    "frame": lambda: coefficients("framelet"),
    "noisy frame": lambda: coefficients("framelet", noise=0.1),
    "intervals": intervals,
}


@pytest.mark.filterwarnings("ignore::wavemend.WavemendWarning")
@pytest.mark.parametrize("kind", PROBLEMS)
def test_each_pair_gives_an_image_or_an_input_error(kind):
    problem, images = PROBLEMS[kind](), []
    for name, solver in registry().components("solver").items():
        for prior in registry().components("regularizer") if solver.regularizer else [None]:
            with suppress(wavemend.InputError):
                images.append(wavemend.solve(problem, name, regularizer=prior, max_iterations=2))
    assert len(images) > 10 and all(np.isfinite(result.image).all() for result in images)
