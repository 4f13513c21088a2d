"""Repairing and inspecting for the file formats that hold one codestream or several."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from wavemend.arrays.limits import check_size
from wavemend.core.errors import InputError
from wavemend.core.progress import Progress, ProgressCallback
from wavemend.io.image import Image
from wavemend.io.place import Place
from wavemend.jpeg2000.codec.codestream import Range
from wavemend.jpeg2000.codec.file import FETCH_AGAIN, Jpeg2000File, open_file
from wavemend.jpeg2000.codec.markers import Unsupported
from wavemend.jpeg2000.codec.verdicts import (
    DAMAGED,
    Damage,
    DamageCode,
    DamageLog,
    RepairResult,
)
from wavemend.jpeg2000.restoration.whole_image import Repair

#: Makes an array of zeros with a shape and a dtype.
Allocator = Callable[[tuple[int, ...], Any], Any]


def _in_memory(outline: Image, tiled: bool) -> Allocator:
    check_size(outline.data.shape, outline.data.dtype)
    return np.zeros


@dataclass(frozen=True)
class RepairRequest:
    """The keywords of `wavemend.repair`, and where the results go."""

    method: str = "auto"
    options: Mapping[str, Any] = field(default_factory=dict)
    bad_ranges: Sequence[Range] = ()
    max_samples: int | None = None
    uncertainty: bool = False
    progress: ProgressCallback | None = None
    #: Called before any work with the image as it will be, and whether it comes tile by tile.
    prepare: Callable[[Image, bool], Allocator] = _in_memory


class Repaired(NamedTuple):
    """A repaired image with its metadata. ``lost`` is True where no data survives."""

    image: Image
    result: RepairResult
    lost: Any

    def as_read(self) -> Image:
        """Return the image for those who only asked to read the file, saying what is estimated."""
        damage, data = self.result.damage, self.image.data
        if damage.verdict != DAMAGED:
            return self.image
        notes = [f"The file is damaged, and was repaired first. {damage.notes[0]}"]
        notes += [FETCH_AGAIN] * (FETCH_AGAIN in damage.notes)
        estimated = spread_over(damage.map > 0, data.shape) if damage.map.any() else None
        return replace(self.image, estimated=estimated, notes=(*notes, *self.image.notes))


@runtime_checkable
class Repairable(Protocol):
    """A format whose files `wavemend.repair_file` takes."""

    def holds_jpeg2000(self, place: Place) -> bool: ...

    def repair(self, place: Place, request: RepairRequest) -> Repaired: ...


class EncodedFrame(NamedTuple):
    """One codestream of a series, and the ranges within it that are known to be bad."""

    data: bytes
    bad_ranges: Sequence[Range] = ()


def spread_over(plane: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Return a view of a map of pixels with the image's shape, which may end in channels."""
    return np.broadcast_to(plane if plane.ndim == len(shape) else plane[..., None], shape)


def repair_single(file: Jpeg2000File, outline: Image, request: RepairRequest) -> Repaired:
    """Repair a file whose metadata, shape and dtype are those of ``outline``."""
    run = Repair(file, request.method, request.options, request.progress)
    zeros, shape = request.prepare(outline, file.grid.tile_count > 1), file.channels.shape
    pixels, lost = zeros(shape, file.channels.dtype), zeros(shape[:2], bool)
    bars = zeros(shape, np.float32) if request.uncertainty else None
    result = run.into(pixels, zeros(shape[:2], np.uint8), bars, lost)
    return Repaired(outline.with_data(pixels), result, lost)


def repair_series(
    frames: Sequence[EncodedFrame],
    outline: Image,
    conform: Callable[[np.ndarray], np.ndarray],
    request: RepairRequest,
    log: DamageLog,
) -> Repaired:
    """Repair the frames of ``outline``, in memory. ``conform`` turns samples into its values.

    A frame that cannot be decoded at all is left at 0, and marked as having no data.
    """
    began, shape = time.perf_counter(), outline.data.shape
    request.prepare(outline, False)
    own = shape[len(frames) > 1 :]
    pixels = np.zeros((len(frames), *own), outline.data.dtype)
    codes, lost = (np.zeros(pixels.shape[:3], dtype) for dtype in (np.uint8, bool))
    bars = np.zeros(pixels.shape, np.float32) if request.uncertainty else None
    results = []
    errors: list[tuple[float | None, int]] = []
    for number, frame in enumerate(frames):

        def report(state: Progress, number: int = number) -> None:
            if request.progress is not None:
                fraction = (number + state.fraction) / len(frames)
                request.progress(Progress(fraction=fraction, seconds=time.perf_counter() - began))

        file = _opened(frame, own, request.max_samples, log, _prefix(number, frames))
        if file is None:
            codes[number], lost[number] = DamageCode.NO_DATA, True
            errors.append((None, 1))
            if bars is not None:
                bars[number] = np.nan
            continue
        samples, run = (
            np.empty(own, file.channels.dtype),
            Repair(file, request.method, request.options, report),
        )
        result = run.into(
            samples, codes[number], None if bars is None else bars[number], lost[number]
        )
        pixels[number] = conform(samples)
        log.adopt(file.findings, _prefix(number, frames))
        results.append(replace(result, image=pixels[:0]))
        errors.append((result.estimated_error, int(np.count_nonzero(codes[number]))))
    if not results:
        raise InputError(f"None of its frames can be decoded. {log.notes[0]}")
    codes, lost = (plane.reshape(shape[: len(shape) - len(own) + 2]) for plane in (codes, lost))
    result = replace(
        results[0],
        image=pixels.reshape(shape),
        filled=spread_over(codes > 0, shape),
        history=tuple(step for result in results for step in result.history),
        converged=all(result.converged for result in results),
        estimated_error=_pooled(errors),
        uncertainty=None if bars is None else bars.reshape(shape),
        seconds=time.perf_counter() - began,
        damage=Damage(verdict=log.verdict, notes=log.notes, map=codes, shares=_shares(codes)),
    )
    return Repaired(outline.with_data(result.image), result, lost)


def inspect_single(file: Jpeg2000File) -> dict[str, Any]:
    """Check every code-block of a file, and return the verdict with the facts behind it."""
    for _ in file.tiles():
        pass
    return {
        "shape": file.channels.shape,
        "dtype": file.channels.dtype.name,
        "bit_depth": file.channels.bit_depth,
        "tiles": file.grid.tile_count,
        "verdict": file.findings.verdict,
        "shares": {name: round(share, 6) for name, share in file.shares.items()},
        "notes": list(file.findings.notes),
    }


def inspect_series(
    frames: Sequence[EncodedFrame], outline: Image, log: DamageLog
) -> dict[str, Any]:
    """Do as `inspect_single` for all the frames of ``outline``."""
    facts = {"shape": outline.data.shape, "dtype": outline.data.dtype.name}
    facts |= {"bit_depth": 8 * outline.data.dtype.itemsize, "tiles": 0}
    shares = dict.fromkeys((code.name.lower() for code in DamageCode), 0.0)
    for number, frame in enumerate(frames):
        prefix = _prefix(number, frames)
        file = _opened(frame, outline.data.shape[len(frames) > 1 :], None, log, prefix)
        found: dict[str, Any] = {"shares": {"no_data": 1.0}}
        if file is not None:
            found = inspect_single(file)
            facts |= {"bit_depth": found["bit_depth"], "tiles": found["tiles"]}
            log.adopt(file.findings, prefix)
        for name, share in found["shares"].items():
            shares[name] += share / len(frames)
    shares = {name: round(share, 6) for name, share in shares.items()}
    return facts | {"verdict": log.verdict, "shares": shares, "notes": list(log.notes)}


def _prefix(number: int, frames: Sequence[EncodedFrame]) -> str:
    return f"Frame {number}: " * (len(frames) > 1)


def _opened(
    frame: EncodedFrame,
    shape: tuple[int, ...],
    max_samples: int | None,
    log: DamageLog,
    prefix: str,
) -> Jpeg2000File | None:
    """Return a frame with its headers read, or note why it has no use."""
    try:
        if not frame.data:
            raise InputError("It is missing.")
        with open_file(frame.data, frame.bad_ranges, max_samples or int(np.prod(shape))) as file:
            if file.channels.shape != shape:
                raise InputError(f"Its header gives the shape {file.channels.shape}, not {shape}.")
            return file
    except Unsupported:
        raise
    except InputError as error:
        log.damage(f"{prefix}{error}")
        return None


def _shares(codes: np.ndarray) -> dict[str, float]:
    return {code.name.lower(): float(np.mean(codes == code)) for code in DamageCode}


def _pooled(errors: Sequence[tuple[float | None, int]]) -> float | None:
    """Return the RMSE over all frames, given each one's and the number of its damaged pixels."""
    squares = [count * error**2 for error, count in errors if error is not None]
    if len(squares) < len(errors):
        return None
    return (sum(squares) / max(sum(count for _, count in errors), 1)) ** 0.5
