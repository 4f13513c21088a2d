"""Seeded, simulated loss of pixels or of wavelet coefficients."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wavemend.core.errors import InputError
from wavemend.core.options import Options, option, option_specs
from wavemend.core.problem import Problem, coefficient_transform
from wavemend.core.transform import Band

Plane = tuple[int, ...]


class DamageRecipe(Options):
    """A recipe for damage. Its parts add up, in pixels or in coefficients but not in both.

    All planes and channels lose the same places, as with a scratched print or a faulty sensor.

    Examples
    --------
    >>> problem = DamageRecipe(pixels=0.25, seed=1).apply(np.ones((8, 8)))
    >>> int(problem.lost.sum())
    16
    """

    pixels: float = option(0.0, "The share of pixels lost at random.", minimum=0, maximum=1)
    scratches: int = option(0, "The number of curved scratches.", minimum=0, maximum=100_000)
    scratch_width: int = option(
        3, "The width of a scratch in pixels.", minimum=1, maximum=100, advanced=True
    )
    blocks: int = option(0, "The number of square blocks of pixels lost.", minimum=0)
    block_size: int = option(16, "The side of a block.", minimum=1, advanced=True)
    coefficients: float = option(
        0.0, "The share of wavelet coefficients lost at random.", minimum=0, maximum=1
    )
    coefficient_blocks: int = option(
        0, "The number of square blocks of wavelet coefficients lost.", minimum=0
    )
    bands: str = option("", "Whole wavelet bands lost, such as HL1,LH2. Level 1 is the finest.")
    transform: str = option("cdf97", "The wavelet whose coefficients are lost.")
    levels: int = option(4, "The number of levels of the wavelet.", minimum=1)
    noise: float = option(
        0.0, "The standard deviation of added Gaussian noise, in the image's units.", minimum=0
    )
    seed: int = option(0, "The same seed gives the same damage.", minimum=0)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.in_coefficients and self.in_pixels:
            raise InputError(
                "Damage is either in pixels (pixels, scratches, blocks) or in wavelet coefficients "
                "(coefficients, coefficient blocks, bands). Choose one of the two."
            )

    @classmethod
    def among(cls, given: Mapping[str, Any], otherwise: str | None) -> "DamageRecipe":
        """Return the recipe in ``given``. If that does no damage, 30% of ``otherwise`` is lost."""
        own = {name: given[name] for name in option_specs(cls)}
        recipe = cls(**own)
        harmless = not (recipe.in_coefficients or recipe.in_pixels or recipe.noise)
        return cls.among({**own, otherwise: 0.3}, None) if harmless and otherwise else recipe

    @property
    def in_pixels(self) -> bool:
        """Whether pixels are lost."""
        return bool(self.pixels or self.scratches or self.blocks)

    @property
    def in_coefficients(self) -> bool:
        """Whether coefficients are lost, and not pixels."""
        return bool(self.coefficients or self.coefficient_blocks or self.bands.strip())

    def apply(
        self,
        image: ArrayLike,
        mask: ArrayLike | None = None,
        *,
        channel_axis: int | None = None,
        axes: Sequence[int] | None = None,
    ) -> Problem:
        """Return the problem of restoring ``image`` after this damage and that of ``mask``.

        Lost samples are set to 0. Noisy samples are floats, neither rounded nor clipped.
        """
        whole = Problem.from_pixels(image, mask, channel_axis=channel_axis, axes=axes)
        layout, samples = whole.layout, whole.samples
        rows, columns = sorted(layout.axes)[-2:]
        shape = [n if axis in (rows, columns) else 1 for axis, n in enumerate(layout.shape)]
        lost = self.lost((shape[rows], shape[columns])).reshape(shape)
        if not self.in_coefficients:
            lost = lost | whole.lost
            return Problem.from_pixels(
                self._observed(samples, lost),
                lost,
                noise=self.noise,
                channel_axis=layout.channel_axis,
                axes=layout.axes,
            )
        if whole.lost.any():
            raise InputError("The image has missing pixels, so it has no wavelet coefficients.")
        transform = coefficient_transform(self.transform, self.levels)
        coefficients = transform.forward(samples, channel_axis=layout.channel_axis)
        return Problem.from_coefficients(
            self._observed(coefficients, lost),
            lost,
            transform=transform,
            noise=self.noise,
            channel_axis=layout.channel_axis,
        )

    def lost(self, shape: Plane) -> np.ndarray:
        """Return which samples of one plane of ``shape`` (rows, columns) are lost."""
        # A stream for each part, so that adding one kind of damage does not move the others.
        scatter, blocks, scratches = np.random.default_rng(self.seed).spawn(3)
        lost = _scattered(shape, self.pixels or self.coefficients, scatter)
        lost |= _blocks(shape, self.blocks or self.coefficient_blocks, self.block_size, blocks)
        for _ in range(self.scratches):
            _scratch(lost, self.scratch_width, scratches)
        if self.bands.strip():
            bands = coefficient_transform(self.transform, self.levels).bands(shape)
            for band in _named_bands(self.bands, bands):
                lost[band.region] = True
        return lost

    def _observed(self, samples: np.ndarray, lost: np.ndarray) -> np.ndarray:
        if self.noise:
            random = np.random.default_rng(self.seed)
            samples = samples + random.normal(0, self.noise, samples.shape)
        return np.where(lost, samples.dtype.type(0), samples)


def damaged_image(problem: Problem) -> np.ndarray:
    """Return what a problem looks like unrestored, with 0 for every lost sample."""
    samples = np.where(problem.lost, problem.samples.dtype.type(0), problem.samples)
    if problem.transform is None:
        return samples
    return problem.transform.inverse(samples, channel_axis=problem.layout.channel_axis)


def _scattered(shape: Plane, share: float, random: np.random.Generator) -> np.ndarray:
    lost = np.zeros(shape, bool)
    lost.flat[random.choice(lost.size, round(share * lost.size), replace=False)] = True
    return lost


def _blocks(shape: Plane, count: int, side: int, random: np.random.Generator) -> np.ndarray:
    """Lose different cells of a grid, as a lost packet does."""
    grid = [-(-length // side) for length in shape]
    if count > grid[0] * grid[1]:
        raise InputError(
            f"An image of shape {shape} has room for {grid[0] * grid[1]} blocks of side {side}, "
            f"not {count}. Ask for fewer or smaller blocks."
        )
    lost = np.zeros(shape, bool)
    for cell in random.choice(grid[0] * grid[1], count, replace=False):
        row, column = divmod(int(cell), grid[1])
        lost[row * side : (row + 1) * side, column * side : (column + 1) * side] = True
    return lost


def _scratch(lost: np.ndarray, width: int, random: np.random.Generator) -> None:
    """Draw a gentle arc through a random place, with a round brush."""
    length = random.uniform(0.2, 0.7) * max(lost.shape)
    along = np.linspace(-0.5, 0.5, int(2 * length) + 2)
    heading = random.uniform(0, np.pi) + random.normal(0, 0.8) * along
    path = np.cumsum([np.sin(heading), np.cos(heading)], axis=1) * length / along.size
    path += (random.uniform(0, lost.shape) - path[:, along.size // 2])[:, None]
    offsets = np.arange(width) - (width - 1) / 2
    for bristle in offsets[np.argwhere(np.hypot(offsets[:, None], offsets) <= width / 2 - 0.1)]:
        rows, columns = np.floor(path + bristle[:, None]).astype(int)
        inside = (rows >= 0) & (rows < lost.shape[0]) & (columns >= 0) & (columns < lost.shape[1])
        lost[rows[inside], columns[inside]] = True


def _named_bands(text: str, bands: list[Band]) -> list[Band]:
    by_name = {f"{band.name}{band.level}": band for band in bands}
    names = text.upper().replace(",", " ").split()
    for name in names:
        if name not in by_name:
            raise InputError(f"There is no band {name!r}. This image has {', '.join(by_name)}.")
    return [by_name[name] for name in names]
