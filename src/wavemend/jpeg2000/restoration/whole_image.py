"""The whole repair: decode each tile, restore it, and fill the areas that have no data."""

import time
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from wavemend.core.errors import InputError
from wavemend.core.method import Traits, choose_method
from wavemend.core.progress import CancelEvent, Progress, ProgressCallback, cancelled_by
from wavemend.jpeg2000.codec.channels import colour_transformed, component_samples
from wavemend.jpeg2000.codec.file import Jpeg2000File, PathOrBytes, open_file
from wavemend.jpeg2000.codec.tile import TileCoefficients
from wavemend.jpeg2000.codec.verdicts import Damage, DamageCode, RepairResult
from wavemend.jpeg2000.restoration.base_fill import fill_tiles
from wavemend.jpeg2000.restoration.error_bars import error_bars, pixel_deviations
from wavemend.jpeg2000.restoration.restorer import Restorer

#: The method that decodes what can be trusted and restores nothing.
NO_METHOD = "none"
# Pixels without an error bar are the worst, so an estimate that left out more would flatter.
_MOST_UNBOUNDED = 0.01


def repair(
    source: PathOrBytes,
    *,
    method: str = "auto",
    bad_ranges: Iterable[tuple[int, int]] = (),
    max_samples: int | None = None,
    uncertainty: bool = False,
    progress: ProgressCallback | None = None,
    cancel: CancelEvent | None = None,
    **options: Any,
) -> RepairResult:
    """Decode a JPEG 2000 file, however damaged, and restore what it has lost.

    Parameters
    ----------
    source : path or bytes
        A JP2 file or a raw codestream.
    method : str
        A registered method for wavelet coefficients, or "none" to decode only.
    bad_ranges : pairs of ints
        Bytes known to be bad, each range as its first byte and the one after its last.
    max_samples : int, optional
        How many pixels × channels the header may declare. By default this follows from the
        file's size, since a damaged header can declare billions.
    uncertainty : bool
        Also give ``uncertainty`` and ``estimated_error``, both against the sound file's pixels.
    progress, cancel, **options
        As for `wavemend.inpaint`.

    Returns
    -------
    A result whose ``image`` has the file's own values, and whose ``damage`` says what was wrong.

    Raises
    ------
    InputError : if the main header is lost, or the file is not JPEG 2000 Part 1
    """
    with cancelled_by(cancel), open_file(source, bad_ranges, max_samples) as file:
        run = Repair(file, method, options, progress)
        image = np.empty(file.channels.shape, file.channels.dtype)
        bars = np.zeros(image.shape, np.float32) if uncertainty else None
        return run.into(image, np.zeros(image.shape[:2], np.uint8), bars)


def check_method(method: str, options: Mapping[str, Any]) -> None:
    """Raise `InputError` unless ``method`` with these options can restore a JPEG 2000 file."""
    if method != NO_METHOD:
        choose_method(method, options, Traits("coefficients", 2, orthogonal=False))
    elif options:
        raise InputError(f"Method 'none' has no options, but was given {', '.join(options)}.")


class Repair:
    """One run on one file."""

    def __init__(
        self,
        file: Jpeg2000File,
        method: str,
        options: Mapping[str, Any],
        progress: ProgressCallback | None = None,
    ) -> None:
        if progress is not None and not callable(progress):
            raise InputError(f"progress must be a function of one argument, not {progress!r}.")
        if method != "auto" or options:  # a sound file need not wait for the plugins to load
            check_method(method, options)
        self.file, self.channels, self.callback = file, file.channels, progress
        self.restorer = Restorer(method, options)
        self.began = time.perf_counter()
        self._squares, self._affected, self._unbounded = 0.0, 0, 0

    def into(self, image: Any, damage_map: Any, bars: Any = None, lost: Any = None) -> RepairResult:
        """Write the pixels to an array, and the damage codes and error bars to arrays of zeros.

        ``lost`` is set at the pixels for which no data survives. All four may be on disk.
        """
        channels, holes = self.channels, {}
        for index, tile, codes in self.file.tiles():
            region = channels.tile_box(index).within(channels.box)
            if codes.size:
                if bars is not None and (tile is None or tile.codes.any()):
                    own = self._bars(index, tile, codes)
                    bars[region] = own if image.ndim == 3 else own[..., 0]
                pixels, baseless = self._pixels(index, tile)
                image[region] = pixels if image.ndim == 3 else pixels[..., 0]
                if baseless.any():
                    holes[index] = baseless
                if tile is None or tile.codes.any():
                    damage_map[region] = codes
                    if lost is not None:
                        lost[region] = True if tile is None else self.file.without_data(index, tile)
            self._report(index + 0.99)
        if holes and self.restorer.method != NO_METHOD:
            fill_tiles(image, channels, holes)
        self._report(self.file.grid.tile_count)
        return self._result(image, damage_map, bars)

    def _bars(self, index: int, tile: TileCoefficients | None, codes: np.ndarray) -> np.ndarray:
        """Return a tile's error bars, and add to the sums from which the error is estimated."""
        if tile is None:
            shape = (*codes.shape, len(self.channels.sources))
            deviations = np.full(shape, np.nan, np.float32)
        else:
            deviations = pixel_deviations(tile, self.channels, index, codes)
        affected = deviations[codes > 0]
        self._squares += float(np.nansum(np.square(affected), dtype=float))
        self._unbounded += int(np.isnan(affected).sum())
        self._affected += affected.size
        return error_bars(deviations, codes)

    def _estimated_error(self) -> float | None:
        if self._unbounded > _MOST_UNBOUNDED * self._affected:
            return None
        return (self._squares / max(self._affected - self._unbounded, 1)) ** 0.5

    def _pixels(self, index: int, tile: TileCoefficients | None) -> tuple[np.ndarray, np.ndarray]:
        """Return a tile's pixels, and for each channel whether it lacks all of its low-pass."""
        channels = self.channels
        count = len(channels.sources)
        grey = channels.middle.astype(channels.dtype)
        if tile is None:
            shape = (*channels.tile_box(index).shape, count)
            return np.broadcast_to(grey, shape), np.ones(count, bool)
        baseless = np.zeros(count, bool)
        if self.restorer.method != NO_METHOD and tile.codes.any():
            self.restorer.restore(tile, channels.indexed, lambda s: self._report(index + 0.99 * s))
            baseless = self._baseless(tile)
        planes = component_samples(tile.geometry, tile.values, self.file.grid)
        pixels = channels.pixels(planes, index)
        if channels.indexed:
            pixels[..., baseless] = grey[baseless]
        return pixels, baseless

    def _baseless(self, tile: TileCoefficients) -> np.ndarray:
        table, components = tile.geometry.blocks, tile.geometry.components
        based = table["component"][(table["orientation"] == 0) & (tile.codes != DamageCode.NO_DATA)]
        baseless = np.isin(
            np.arange(len(components)), table["component"][table["orientation"] == 0]
        )
        baseless[based] = False
        if self.channels.sycc or colour_transformed(tile.geometry):
            # Without colour differences a tile is grey. Without luminance it takes all its base
            # from its neighbours.
            baseless[:3] = baseless[0]
            if baseless[0] and self.file.grid.tile_count > 1:
                for component in components[1:3]:
                    component.view(tile.values)[next(component.bands()).region] = 0
        return baseless[[number for number, _ in self.channels.sources]]

    def _report(self, tiles: float) -> None:
        if self.callback is not None:
            seconds = time.perf_counter() - self.began
            self.callback(Progress(fraction=tiles / self.file.grid.tile_count, seconds=seconds))

    def _result(self, image: Any, damage_map: Any, bars: Any) -> RepairResult:
        findings, runs = self.file.findings, self.restorer.runs
        filled = np.zeros(0, bool)
        if isinstance(damage_map, np.ndarray):
            marked = damage_map > 0
            filled = np.broadcast_to(marked if image.ndim == 2 else marked[..., None], image.shape)
        return RepairResult(
            image=image,
            filled=filled,
            history=tuple(
                step._replace(plane=number)
                for number, run in enumerate(runs)
                for step in run.history
            ),
            converged=all(run.converged for run in runs),
            estimated_error=None if bars is None else self._estimated_error(),
            uncertainty=bars,
            settings={"method": self.restorer.method, **self.restorer.options},
            seconds=time.perf_counter() - self.began,
            damage=Damage(
                verdict=findings.verdict,
                notes=findings.notes,
                map=damage_map,
                shares=self.file.shares,
            ),
            bit_depth=self.channels.bit_depth,
            colour=self.channels.colour,
        )
