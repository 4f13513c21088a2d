"""What ``wavemend inpaint`` does to one file."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from wavemend._api import solve
from wavemend.cli.batch import Job
from wavemend.cli.holes import HoleFinder, MaskFlags
from wavemend.cli.printing import counted, method_used, result_notes, say, share
from wavemend.cli.progress import progress_bar
from wavemend.cli.tiling import TilingFlags
from wavemend.core.errors import InputError
from wavemend.core.masks import count_pixels, equal_to
from wavemend.core.problem import Problem
from wavemend.core.result import Result
from wavemend.core.scale import to_dtype
from wavemend.core.threads import thread_count, thread_limit
from wavemend.io import Destination, Image, check_writable, format_of, output_format, read, write
from wavemend.io.coefficients import COEFFICIENTS, read_coefficients
from wavemend.io.image import unnamed_axes
from wavemend.io.report import result_entry

if TYPE_CHECKING:
    from wavemend.tiling.job import Job as Tiles


@dataclass(frozen=True)
class Filler:
    """The flags of one ``inpaint`` command, ready to be applied to each file."""

    finder: HoleFinder
    method: str
    options: dict[str, Any]
    noise: float | None
    overwrite: bool
    tiling: TilingFlags

    def __call__(self, job: Job) -> dict[str, Any]:
        """Restore a file, print what was done, and return that as an entry of the report."""
        job.check(self.overwrite)
        with thread_limit(self.tiling.workers or thread_count()):
            if format_of(job.source).name == COEFFICIENTS:
                return self._fill_coefficients(job)
            return self._fill_pixels(job)

    def marks_anything(self) -> bool:
        """Return whether the flags alone give a run something to do."""
        flags = self.finder.flags
        return bool(flags.mask or flags.missing_value or flags.mask_from_alpha or self.noise)

    def _fill_pixels(self, job: Job) -> dict[str, Any]:
        lazy = self.tiling.to_stream(job)
        image = lazy or read(job.source)
        Destination(job.output, {"image": image}, job.source, overwrite=self.overwrite)
        if lazy is not None:
            from wavemend.cli.streaming import fill_streamed

            return fill_streamed(self, job, image)
        holes = self.finder.find(job.source, image)
        left = holes.sizes_left_alone()
        notes = [*image.notes, *self.judge(float(holes.mask.mean()), bool(left))]
        if job.map_output:
            check_writable(job.map_output, image.map_of(holes.mask))
        problem = Problem.from_pixels(
            image.data,
            holes.mask,
            noise=self.noise or 0.0,
            channel_axis=holes.layout.channel_axis,
            axes=holes.layout.axes,
            ignore=holes.ignore,
            spacing=self.finder.axes.voxel_size(image, holes.layout),
        )
        result = self._solve(job, problem)
        if image.nodata is not None:
            step_off(result.image, holes.mask | (result.image != image.data), image.nodata)
        entry = self._finish(job, problem, result, image.with_data(result.image), notes)
        return entry | self.announce_left_alone(len(left), sum(left))

    def _fill_coefficients(self, job: Job) -> dict[str, Any]:
        if self.finder.flags != MaskFlags():
            raise InputError(
                "A coefficient file says itself what is lost. Leave out the mask flags."
            )
        if self.tiling.must_stream:
            raise InputError(
                "A coefficient file is solved in memory. Leave out --scheduler and --resume."
            )
        stored = read_coefficients(job.source)
        problem = (
            stored.problem if self.noise is None else replace(stored.problem, noise=self.noise)
        )
        blank = _blank_image(problem, stored.dtype or np.dtype(np.uint8))
        check_writable(job.output, blank)
        if job.map_output:
            check_writable(job.map_output, blank.map_of(problem.lost))
        result = self._solve(job, problem)
        pixels = result.image
        notes: list[str] = []
        if stored.dtype is not None:
            pixels = to_dtype(pixels.astype(np.float64), stored.dtype)
        elif output_format(job.output).name in ("PNG", "JPEG"):
            pixels, notes = _for_picture(pixels)
        return self._finish(job, problem, result, blank.with_data(pixels), notes)

    def judge(self, missing: float, left_alone: bool) -> list[str]:
        """Return notes on the share that is missing, or refuse a run with nothing to go by."""
        flags = self.finder.flags
        if flags.mask is not None and 0.5 < missing < 1:
            advice = "leave out" if flags.invert_mask else "give"
            return [
                f"The mask covers {missing:.0%} of the image. If it is the other way round, "
                f"{advice} --invert-mask."
            ]
        if missing or self.noise or left_alone:
            return []
        if flags.mask is None and flags.missing_value is not None:
            value = ",".join(map(str, flags.missing_value))
            raise InputError(f"No pixel has the value {value}, so nothing was written.")
        if flags.mask is None:
            raise InputError(
                "Nothing is marked as missing, so nothing was written. Give a mask with "
                "--mask FILE, or use --missing-value V or --mask-from-alpha."
            )
        return ["The mask marks nothing, so the output is a copy."]

    def _solve(self, job: Job, problem: Problem) -> Result:
        with progress_bar(job.source.name) as progress:
            return solve(
                problem, self.method, tile=self.tiling.tile, progress=progress, **self.options
            )

    def _finish(
        self, job: Job, problem: Problem, result: Result, image: Image, notes: list[str]
    ) -> dict[str, Any]:
        """Write the outputs, and say what was done."""
        notes = [*notes, *write(job.output, image, overwrite=self.overwrite)]
        if job.map_output:
            write(job.map_output, image.map_of(result.filled), overwrite=self.overwrite)
        layout = problem.layout
        if problem.transform is None:
            filled = count_pixels(result.filled, layout)
            total = result.filled.size // layout.view(result.filled).shape[-1 - len(layout.axes)]
        else:
            filled, total = int(result.filled.sum()), result.filled.size
        return self.announce(job, problem, result, image, (filled, total), notes)

    def announce(
        self,
        job: Job,
        problem: "Problem | Tiles",
        result: Result,
        image: Image,
        counts: tuple[int, int],
        notes: list[str],
    ) -> dict[str, Any]:
        """Say what was done, given how many of how many were filled; return the report's entry."""
        layout, (filled, total) = problem.layout, counts
        noun = "pixel" if problem.transform is None else "coefficient"
        notes = [*notes, *result_notes(result)]
        say(f"{job.source} -> {job.output}")
        how = " in 3-D" * (len(layout.axes) == 3) + " and denoised" * (problem.noise > 0)
        say(
            f"  Filled {counted(filled, noun)} ({share(filled, total)}){how}"
            f" with {method_used(result)} in {result.seconds:.2f} s."
        )
        if filled and result.estimated_error is not None:
            error = float(f"{result.estimated_error:.3g}")
            say(f"  Estimated error in the holes: {error:g} (RMSE, in the image's units).")
        for note in notes:
            say(f"  Note: {note}")
        return result_entry(result) | {
            "saved_mask": job.map_output,
            "shape": image.data.shape,
            "axes": image.axes,
            "dtype": image.data.dtype.name,
            "solved_axes": layout.axes,
            "channel_axis": layout.channel_axis,
            "spacing": problem.spacing,
            "domain": f"{noun}s",
            "filled": filled,
            "filled_share": filled / total,
            "notes": notes,
        }

    def announce_left_alone(self, holes: int, pixels: int) -> dict[str, Any]:
        """Say what the flags left unfilled, and return that for the report's entry."""
        if holes:
            say(f"  Left alone: {counted(holes, 'hole')} of {counted(pixels, 'pixel')}.")
        return {"holes_left_alone": holes, "pixels_left_alone": pixels}


def _blank_image(problem: Problem, dtype: np.dtype) -> Image:
    """Return an image of the kind that a coefficient problem gives, without allocating it."""
    shape = problem.samples.shape
    axes = unnamed_axes(len(shape), problem.layout.channel_axis)
    colours = shape[-1] if axes.endswith("S") else 1
    return Image(
        data=np.broadcast_to(np.zeros((), dtype), shape),
        axes=axes,
        colour="rgb" if colours in (3, 4) else "",
        alpha=colours == 4,
    )


def step_off(pixels: np.ndarray, changed: np.ndarray, nodata: float) -> None:
    """Move new values that happen to equal nodata by the least step, or they would be holes."""
    hit = changed & equal_to(pixels, nodata)
    if not hit.any():
        return
    if pixels.dtype.kind == "f":
        pixels[hit] = np.nextafter(pixels[hit], pixels.dtype.type(0 if nodata else 1))
    else:
        pixels[hit] = int(nodata) + (-1 if nodata == np.iinfo(pixels.dtype).max else 1)


def _for_picture(pixels: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Return floats of no stated dtype as integers, by the range that they appear to have."""
    top = float(np.quantile(pixels, 0.99))
    factor, dtype = (255 if top <= 1.5 else 1), np.dtype(np.uint8 if top <= 300 else np.uint16)
    note = (
        f"The values were {'multiplied by 255, ' if factor > 1 else ''}rounded and clamped to "
        f"{dtype.name}. Write .tif or .npy to keep the floats."
    )
    return to_dtype(pixels.astype(np.float64) * factor, dtype), [note]
