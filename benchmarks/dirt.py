"""Simulated dust, hair, grit and scratches, as patches of opacity to lay over photographs."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike
from PIL import Image, ImageDraw
from scipy import ndimage

# Shapes are drawn this many times too large, which gives them soft edges.
FINER = 3


def between(random: np.random.Generator, low: float, high: float) -> float:
    """Draw a number whose logarithm is uniform."""
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def mottle(random: np.random.Generator, shape: tuple[int, ...], size: ArrayLike) -> np.ndarray:
    """Return smooth noise of unit variance."""
    field = ndimage.gaussian_filter(random.normal(size=shape), size)
    return (field - field.mean()) / field.std()


def speck(random: np.random.Generator) -> Image.Image:
    radius, angles = FINER * between(random, 0.7, 12), np.linspace(0, 2 * np.pi, 48)
    waves = np.arange(2, 9)[:, None]
    outline = random.normal(0, random.uniform(0.05, 0.45), waves.shape) / waves
    radii = radius * np.exp((outline * np.cos(waves * angles + 7 * random.random((7, 1)))).sum(0))
    points = radii * np.array([np.cos(angles), random.uniform(0.5, 1) * np.sin(angles)])
    side = int(2 * radii.max()) + 2 * FINER
    canvas = Image.new("L", (side, side))
    ImageDraw.Draw(canvas).polygon((points.T + side / 2).ravel().tolist(), 255)
    return canvas


def strand(
    random: np.random.Generator, length: float, width: float, curl: float, jitter: float = 0
) -> Image.Image:
    """Draw a line whose direction drifts by ``curl``, and jumps by ``jitter``, at each pixel."""
    steps = int(length) + 3
    turns = curl * (mottle(random, (steps,), random.uniform(2, 10)) + random.normal(0, 0.4))
    angles = np.cumsum(turns) + jitter * mottle(random, (steps,), 1.5)
    points = FINER * np.cumsum([np.cos(angles), np.sin(angles)], axis=1).T
    radii = FINER * width / 2 * np.exp(random.uniform(0, 0.35) * mottle(random, (steps,), 3))
    points += radii.max() + FINER - points.min(axis=0)
    canvas = Image.new("L", tuple((points.max(axis=0) + radii.max() + FINER + 1).astype(int)))
    pen = ImageDraw.Draw(canvas)
    for start, end, radius in zip(points, points[1:], radii, strict=False):
        pen.line([*start, *end], 255, max(round(2 * radius), 1))
        if radius > 2:
            pen.ellipse([*(end - radius), *(end + radius)], 255)
    return canvas


def grit(random: np.random.Generator) -> Image.Image:
    side = int(FINER * between(random, 10, 70))
    cloud = np.outer(*[np.hanning(side) ** 0.4] * 2) * (1 + 0.4 * mottle(random, (side,) * 2, 9))
    grains = mottle(random, (side, side), random.uniform(0.5, 3, 2)) + random.uniform(-0.5, 1.2)
    return Image.fromarray(np.uint8(255 * np.clip(grains + 2 * cloud - 2.7, 0, 1)))


def shape(random: np.random.Generator) -> np.ndarray:
    """Return the opacity of one piece of dirt."""
    kind = random.choice(
        ["speck", "grit", "lint", "hair", "scratch"], p=[0.42, 0.09, 0.17, 0.2, 0.12]
    )
    if kind == "speck":
        canvas = speck(random)
    elif kind == "grit":
        canvas = grit(random)
    elif kind == "lint":
        canvas = strand(random, between(random, 6, 70), between(random, 0.8, 6), 0.09)
    elif kind == "hair":
        length, width = between(random, 25, 220), between(random, 0.5, 3.5)
        canvas = strand(random, length, width, between(random, 0.015, 0.1), 0.1)
    else:
        length, width = between(random, 80, 300), between(random, 0.7, 4)
        canvas = strand(random, length, width, 0.002, random.choice([0, 0.15, 0.4]))
    upright = kind == "scratch" and random.random() < 0.5
    canvas = canvas.rotate(random.normal(0, 1.5) if upright else random.uniform(0, 90), expand=True)
    opacity = np.pad(np.asarray(canvas.reduce(FINER), np.float32) / 255, 4)
    if random.random() < 0.5:
        uneven = random.uniform(0, 0.6 if kind == "scratch" else 0.35) * mottle(
            random, opacity.shape, between(random, 0.7, 5)
        )
        opacity *= np.clip(0.9 + uneven, 0, 1)
    return np.rot90(opacity, random.integers(4))


def scatter(
    random: np.random.Generator, size: tuple[int, int], shapes: Iterable[np.ndarray]
) -> np.ndarray:
    """Return the opacity of a plane on which each of ``shapes`` fell somewhere."""
    opacity = np.zeros(size, np.float32)
    for piece in shapes:
        corner = random.integers(0, size) - np.array(piece.shape) // 2
        start, stop = np.maximum(corner, 0), np.minimum(corner + piece.shape, size)
        place = opacity[tuple(map(slice, start, stop))]
        np.maximum(place, piece[tuple(map(slice, start - corner, stop - corner))], out=place)
    return opacity
