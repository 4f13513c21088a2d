"""The whole repair: restore each piece that survives, and then fill the holes."""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from wavemend.arrays.limits import check_size
from wavemend.core.defaults import DEFAULT_METHOD
from wavemend.core.errors import InputError
from wavemend.core.method import Traits
from wavemend.core.notes import Note
from wavemend.core.progress import (
    CancelEvent,
    Progress,
    ProgressCallback,
    cancelled_by,
    check_cancelled,
)
from wavemend.core.result import Result
from wavemend.io.damage import FETCH_AGAIN, Damage, DamageCode
from wavemend.io.image import Image
from wavemend.io.salvage import Piece, Salvage, count_codes, shares_of
from wavemend.salvaging.coefficients import restored
from wavemend.salvaging.holes import Holes
from wavemend.salvaging.opening import PathOrBytes, as_file, open_salvage, repairing_format
from wavemend.salvaging.solving import NO_METHOD, Solving, cluster_at
from wavemend.validation.intervals import error_bars, pixel_variances

#: Makes an array of zeros with a shape and a dtype.
Allocator = Callable[[tuple[int, ...], Any], Any]

# Pixels without an error bar are the worst, so an estimate that left out more would flatter.
_MOST_UNBOUNDED = 0.01
#: The share of the progress that the pieces take; the holes take the rest.
_PIECES = 0.8


@dataclass(frozen=True, eq=False, kw_only=True)
class RepairResult(Result):
    """A repaired image: (rows, columns) or (rows, columns, channels), after any axes of planes.

    Attributes
    ----------
    damage : what was wrong, and where
    bit_depth : the bits that the file uses of the image's dtype
    colour : "grey", "rgb" (three channels, or four with alpha) or "other"
    """

    damage: Damage
    bit_depth: int
    colour: str


class Repaired(NamedTuple):
    """A repaired image with its metadata. ``lost`` is True where no data survives."""

    image: Image
    result: RepairResult
    lost: Any


def repair(
    source: PathOrBytes,
    *,
    method: str = DEFAULT_METHOD,
    bad_ranges: Iterable[tuple[int, int]] = (),
    like: PathOrBytes | None = None,
    max_samples: int | None = None,
    uncertainty: bool = False,
    tile: int | None = None,
    scheduler: str | None = None,
    progress: ProgressCallback | None = None,
    cancel: CancelEvent | None = None,
    **options: Any,
) -> RepairResult:
    """Decode a JPEG, JPEG 2000, PNG or TIFF file, however damaged, and restore what it has lost.

    Parameters
    ----------
    source : path or bytes
        A file in any format that can salvage. Of several parts, the first picture is taken.
    method : str
        A registered method, or "none" to decode only.
    bad_ranges : pairs of ints
        Bytes known to be bad, each range as its first byte and the one after its last.
    like : path or bytes, optional
        A sound JPEG of the same size and settings, which lends the tables that the file has lost.
    max_samples : int, optional
        How many pixels × channels the header may declare. By default this follows from the
        file's size, since a damaged header can declare billions.
    uncertainty : bool
        Also give ``uncertainty`` and ``estimated_error``, both against the sound file's pixels.
    scheduler : str, optional
        The address of a dask scheduler, whose workers then solve the tiles.
    tile, progress, cancel, **options
        As for `wavemend.inpaint`.

    Returns
    -------
    A result whose ``image`` has the file's own values, and whose ``damage`` says what was wrong.

    Raises
    ------
    InputError : if the header is lost, or the file is of no kind that can be repaired
    """
    if progress is not None and not callable(progress):
        raise InputError(f"progress must be a function of one argument, not {progress!r}.")
    solving = Solving(method, options, tile)
    with cancelled_by(cancel), as_file(source) as place, as_file(like) as lender:
        assert place is not None
        salvage = open_salvage(
            repairing_format(place),
            place,
            None,
            bad_ranges=bad_ranges,
            max_samples=max_samples,
            like=lender.path if lender else None,
            metadata=False,
        )
        with cluster_at(scheduler) as solving.cluster:
            return mend(salvage, solving, uncertainty, progress).result


def read_salvaged(salvage: Salvage) -> Image:
    """Return the repaired image for those who only asked to read it, saying what is estimated."""
    image, result, lost = mend(salvage, Solving())
    if not salvage.log.damaged:
        return image
    damage, shape = result.damage, image.data.shape
    first = Note.of(damage.notes[0]).within("The file is damaged, and was repaired first. {cause}")
    notes = [first] + [FETCH_AGAIN] * (FETCH_AGAIN in damage.notes)
    # A fill of indices is no class.
    marks = {"lost data": spread_over(lost, shape)} if image.classes and lost.any() else image.marks
    estimated = result.filled if damage.map.any() else None
    return replace(image, estimated=estimated, marks=marks, notes=(*notes, *image.notes))


def spread_over(plane: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Return a view of a map of pixels with the image's shape, which may end in colours."""
    return np.broadcast_to(plane if plane.ndim == len(shape) else plane[..., None], shape)


def mend(
    salvage: Salvage,
    solving: Solving,
    uncertainty: bool = False,
    progress: ProgressCallback | None = None,
    zeros: Allocator | None = None,
) -> Repaired:
    """Restore what survives, into arrays that are made by ``zeros`` or else are in memory."""
    if salvage.of_coefficients and solving.method != NO_METHOD:
        solving.check(Traits("coefficients", 2, orthogonal=False))
    if zeros is None:
        check_size(salvage.outline.data.shape, salvage.outline.data.dtype)
    try:
        return _Run(salvage, solving, uncertainty, progress, zeros or np.zeros).finish()
    except MemoryError:
        text = "The image that the header declares does not fit in memory."
        raise InputError(Note("no-memory", text)) from None


class _Run:
    """The arrays and the sums of one repair."""

    def __init__(
        self,
        salvage: Salvage,
        solving: Solving,
        uncertainty: bool,
        progress: ProgressCallback | None,
        zeros: Allocator,
    ) -> None:
        self.salvage, self.solving, self.callback = salvage, solving, progress
        self.began, outline = time.perf_counter(), salvage.outline
        shape, plane = outline.data.shape, salvage.plane_shape
        self.pixels = zeros(shape, outline.data.dtype)
        self.codes, self.lost = zeros(plane, np.uint8), zeros(plane, bool)
        self.bars: Any = zeros(shape, np.float32) if uncertainty else None
        self.holes = Holes(outline, self.pixels, zeros(shape, bool))
        self.counts = np.zeros(len(DamageCode), np.int64)
        #: The sum of the expected squared errors, and the samples that it covers.
        self.squares, self.bounded = 0.0, 0

    def finish(self) -> Repaired:
        step = _PIECES / self.salvage.count
        for number, piece in enumerate(self.salvage.pieces()):
            check_cancelled()
            report = self._reporter(number * step, step)
            self._take(piece, report)
            report(Progress(fraction=1.0))
        report = self._reporter(_PIECES, 1 - _PIECES)
        if self.solving.method != NO_METHOD and self.holes.cells:
            squares, count = self.holes.fill(self.solving, self.bars, report)
            self.squares, self.bounded = self.squares + squares, self.bounded + count
        report(Progress(fraction=1.0))
        outline = self.salvage.outline
        masks = [mark for mark in outline.marks.values() if not callable(mark)]
        image = outline.with_data(self.pixels, masks[0] if masks else None)
        return Repaired(image, self._result(), self.lost)

    def _reporter(self, start: float, share: float) -> ProgressCallback:
        def report(state: Progress) -> None:
            if self.callback is not None:
                fraction = min(start + share * state.fraction, 1.0)
                self.callback(Progress(fraction=fraction, seconds=time.perf_counter() - self.began))

        return report

    def _take(self, piece: Piece, report: ProgressCallback) -> None:
        box, codes, counts = piece.box, piece.codes, count_codes(piece.codes)
        self.counts += counts
        shape = (*codes.shape, *self.pixels.shape[codes.ndim :])
        solves, values = self.solving.method != NO_METHOD, []
        if counts[1:].any():
            self.codes[box] = codes
            found = (
                restored(piece.intervals(), self.solving, report)
                if solves or self.bars is not None
                else []
            )
            values = [each.values for each in found]
            if self.bars is not None:
                variances = np.zeros(shape, np.float32)
                if found:
                    variances += pixel_variances(
                        piece.pixels, values, [each.squares for each in found]
                    ).reshape(shape)
                self._set_bars(piece, variances)
            if counts[DamageCode.NO_DATA]:
                self.lost[box] = piece.lost()
            if solves and (holes := piece.holes()).any():
                self.holes.add(box, holes, piece.detail())
        if codes.size:
            self.pixels[box] = piece.pixels(values if solves else ()).reshape(shape)

    def _set_bars(self, piece: Piece, variances: np.ndarray) -> None:
        """Write a piece's error bars. Those of its holes are set once these are filled."""
        codes, shape = piece.codes, variances.shape
        own = np.asarray(piece.variances(), np.float32)
        variances += spread_over(own, shape) if own.ndim else own
        holes = spread_over(piece.holes(), shape)
        variances[codes == DamageCode.NONE] = 0
        variances[spread_over(codes >= DamageCode.SUSPECT, shape) | holes] = np.nan
        affected = variances[codes > 0]
        self.squares += float(np.nansum(affected, dtype=float))
        self.bounded += int(np.count_nonzero(~np.isnan(affected)))
        self.bars[piece.box] = error_bars(variances, spread_over(codes > 0, shape))

    def _estimated_error(self) -> float | None:
        affected = self.counts[1:].sum() * (self.pixels.size // self.codes.size)
        if self.bars is None or affected - self.bounded > _MOST_UNBOUNDED * affected:
            return None
        return (self.squares / max(self.bounded, 1)) ** 0.5

    def _result(self) -> RepairResult:
        salvage, runs, outline = self.salvage, self.solving.runs, self.salvage.outline
        filled = np.zeros(0, bool)
        if isinstance(self.codes, np.ndarray):
            filled = spread_over(self.codes > 0, self.pixels.shape)
        colours = self.pixels.size // self.codes.size - outline.alpha
        return RepairResult(
            image=self.pixels,
            filled=filled,
            history=tuple(s._replace(plane=n) for n, run in enumerate(runs) for s in run.history),
            converged=all(run.converged for run in runs),
            estimated_error=self._estimated_error(),
            uncertainty=self.bars,
            settings=self.solving.settings,
            seconds=time.perf_counter() - self.began,
            notes=tuple(dict.fromkeys(self.solving.notes)),
            damage=Damage(
                verdict=salvage.log.verdict,
                notes=salvage.log.notes,
                map=self.codes,
                shares=shares_of(self.counts),
            ),
            bit_depth=salvage.bit_depth,
            colour="rgb" if outline.colour == "rgb" else "grey" if colours == 1 else "other",
        )
