"""From the error to expect in each damaged coefficient to an error bar for each pixel."""

import numpy as np

from wavemend.jpeg2000.codec.channels import Channels, colour_transformed
from wavemend.jpeg2000.codec.geometry import TileComponent
from wavemend.jpeg2000.codec.tile import TileCoefficients
from wavemend.jpeg2000.codec.verdicts import DamageCode
from wavemend.jpeg2000.restoration.excerpts import excerpts
from wavemend.jpeg2000.restoration.expectation import expected_squares

# The error is this share of what the coefficients' model gives: restoring removes some, and the
# sound file lacked the lowest bit-planes too. Errors have heavier tails than a normal law, which
# the bar allows for. Both are set on cut and zeroed files of ten of scikit-image's pictures.
_REMAINING, _TAILS = 0.64, 1.2
# Rounding turns the slightest change into one of a whole level, now and then.
_LEAST_BAR = 0.5
# The squared weights of luminance and the colour differences in red, green and blue (G-6, G-10).
_REVERSIBLE = np.square([[1, -1 / 4, 3 / 4], [1, -1 / 4, -1 / 4], [1, 3 / 4, -1 / 4]])
_IRREVERSIBLE = np.square([[1, 0, 1.402], [1, -0.34413, -0.71414], [1, 1.772, 0]])


def pixel_deviations(
    tile: TileCoefficients, channels: Channels, index: int, codes: np.ndarray
) -> np.ndarray:
    """Return float32 (rows, columns, channels) for a tile that is not yet restored.

    It is 0 where ``codes`` shows no damage, and NaN where the file bounds nothing: no local mean,
    bytes altered at an unknown place, or indices into a palette.
    """
    components = tile.geometry.components
    hurt = set(tile.geometry.blocks["component"][tile.codes > 0].tolist())
    planes = [
        _variances(tile, part) if part.number in hurt else np.zeros(part.box.shape, np.float32)
        for part in components
    ]
    if colour_transformed(tile.geometry):
        planes[:3] = _mixed(
            planes, _REVERSIBLE if components[0].coding.reversible else _IRREVERSIBLE
        )
    variances = []
    for number, table in channels.sources:
        plane = channels.enlarged(planes[number], number, index)
        variances.append(plane if table is None else np.where(plane > 0, np.nan, plane))
    if channels.sycc:
        variances[:3] = _mixed(variances, _IRREVERSIBLE)
    deviations = _REMAINING * np.sqrt(np.stack(variances, axis=-1, dtype=np.float32))
    deviations = np.sqrt(deviations**2 + np.minimum(deviations, 1 / 6))  # two roundings
    deviations[..., -1] *= channels.alpha_gain
    deviations[codes == DamageCode.NONE] = 0
    deviations[codes >= DamageCode.SUSPECT] = np.nan
    return deviations


def error_bars(deviations: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Return half of the distance within which the truth lies for 95% of the pixels."""
    hurt = (codes > 0)[..., None] & deviations.any(axis=(0, 1))
    return np.maximum(_TAILS * deviations, np.float32(_LEAST_BAR) * hurt)


def _mixed(planes: list[np.ndarray], weights: np.ndarray) -> list[np.ndarray]:
    return list(np.tensordot(weights.astype(np.float32), planes[:3], 1))


def _variances(tile: TileCoefficients, component: TileComponent) -> np.ndarray:
    """Return each sample's variance: every coefficient's, spread evenly over what it makes."""
    codes = tile.spread(component, tile.codes)
    reach = np.where(codes > 0, tile.half_widths(component), np.float32(0))
    values, squares = component.view(tile.values), np.zeros(component.box.shape, np.float32)
    for excerpt in excerpts(component, reach > 0):
        own = expected_squares(excerpt.cut([values])[0], excerpt.cut([reach])[0], excerpt.bands())
        excerpt.paste(own[None], [squares], scaled=False)
    low_pass, *details = component.bands()
    total, box = squares[low_pass.region], low_pass.box
    for first in range(0, len(details), 3):
        finer = component.resolution(details[first].level - 1)
        total = _doubled(total, box, finer, 0)
        for band in details[first : first + 3]:
            total += _doubled(squares[band.region], band.box, finer, band.orientation)
        box = finer
    return total


def _doubled(
    squares: np.ndarray, box: tuple[int, ...], finer: tuple[int, ...], orientation: int
) -> np.ndarray:
    """Share out a band's ``squares`` linearly among the samples of the next finer resolution."""
    if not squares.any():
        return np.zeros((finer[2] - finer[0], finer[3] - finer[1]), np.float32)
    for axis, odd in enumerate((orientation >> 1, orientation & 1)):
        places = np.arange(finer[axis], finer[axis + 2]) - odd - 2 * box[axis]
        before = squares.take(places // 2, axis, mode="clip")
        squares = (before + squares.take((places + 1) // 2, axis, mode="clip")) / 4
    return squares
