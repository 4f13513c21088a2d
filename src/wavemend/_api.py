"""The functions that users call."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from wavemend.arrays.lazy import is_lazy
from wavemend.core import driver
from wavemend.core.method import Traits, choose_method
from wavemend.core.problem import Problem
from wavemend.core.progress import CancelEvent, ProgressCallback, cancelled_by
from wavemend.core.registry import get_transform
from wavemend.core.result import Result
from wavemend.core.transform import Transform
from wavemend.tiling.inputs import Inputs

if TYPE_CHECKING:
    from wavemend.tiling.job import Job

__all__ = ["get_transform", "inpaint", "inpaint_coefficients", "solve"]


def solve(
    problem: Problem,
    method: str = "auto",
    *,
    tile: int | None = None,
    progress: ProgressCallback | None = None,
    cancel: CancelEvent | None = None,
    **options: Any,
) -> Result:
    """Solve a `Problem`, and return the image with its history, settings and estimated error.

    The arguments are those of `inpaint`.
    """
    if isinstance(problem, Problem) and (job := _job(Inputs.of(problem), method, options, tile)):
        from wavemend.tiling.eager import solve_tiled

        with cancelled_by(cancel):
            return solve_tiled(job, problem.samples, np.array(problem.unknown), progress)
    return driver.solve(problem, method, progress=progress, cancel=cancel, **options)


def inpaint(
    image: Any,
    mask: Any = None,
    *,
    method: str = "auto",
    noise: float = 0.0,
    channel_axis: int | None = None,
    axes: Sequence[int] | None = None,
    ignore: Any = None,
    spacing: Sequence[float] | None = None,
    tile: int | None = None,
    progress: ProgressCallback | None = None,
    cancel: CancelEvent | None = None,
    **options: Any,
) -> Any:
    """Fill the missing pixels of an image.

    Parameters
    ----------
    image : array of integers or floats, with two or more axes
        NaN, inf and the masked entries of a masked array count as missing. A dask or zarr array
        is not read until the result is computed.
    mask : array, optional
        Nonzero where pixels are missing. It has the image's shape, or leaves out axes over which
        it is then repeated.
    method : str
        A registered method; ``wavemend methods`` lists them.
    noise : float
        The standard deviation of the noise on the known pixels, in the image's units. Above 0
        they are denoised; at 0 they come back bit for bit.
    channel_axis : int, optional
        The axis whose channels are modelled together.
    axes : two or three ints, optional
        The spatial axes, by default the last two besides the channel axis. Every other axis
        holds independent planes.
    ignore : array like ``mask``, optional
        Nonzero where pixels are neither filled nor used.
    spacing : a number for each of ``axes``, optional
        The voxel size, in any one unit.
    tile : int, optional
        The side of the tiles that a large image is solved in, in pixels. By default it is 1024
        for planes and 128 for volumes, and an image of up to about two such tiles is solved whole.
    progress : function, optional
        Called with a `Progress` as the run goes on.
    cancel : threading.Event, optional
        Setting it ends the run with `Cancelled`.
    **options
        The options of the method and of its regularizer.

    Returns
    -------
    A new array with the shape and dtype of ``image``; a dask array for a dask or zarr array.

    Examples
    --------
    >>> import numpy as np
    >>> inpaint(np.array([[1.0, 1.0], [1.0, np.nan]])).tolist()
    [[1.0, 1.0], [1.0, 1.0]]
    """
    keywords: dict[str, Any] = {
        "noise": noise,
        "channel_axis": channel_axis,
        "axes": axes,
        "ignore": ignore,
        "spacing": spacing,
    }
    inputs = Inputs.of_pixels(image, mask, **keywords)
    if job := _job(inputs, method, options, tile):
        return _image(job, inputs, progress, cancel)
    problem = Problem.from_pixels(inputs.arrays["image"], inputs.arrays.get("mask"), **keywords)
    return driver.solve(problem, method, progress=progress, cancel=cancel, **options).image


def inpaint_coefficients(
    coefficients: Any,
    lost: Any = None,
    *,
    transform: str | Transform = "cdf97",
    levels: int | None = None,
    method: str = "auto",
    noise: float = 0.0,
    channel_axis: int | None = None,
    tile: int | None = None,
    progress: ProgressCallback | None = None,
    cancel: CancelEvent | None = None,
    **options: Any,
) -> Any:
    """Restore an image from wavelet coefficients of which some are lost.

    Parameters
    ----------
    coefficients : array
        In Mallat layout, as ``get_transform(...).forward(image)`` returns them.
    lost : array of the same shape, optional
        Nonzero where a coefficient is lost. NaN and inf count as lost too.
    transform : str or transform
        The wavelet that made the coefficients.
    levels : int, optional
        Its number of levels, by default 4.

    The other arguments are those of `inpaint`.

    Returns
    -------
    The image: float32 for float32 coefficients, else float64. It is a dask array for a dask or
    zarr array.
    """
    keywords: dict[str, Any] = {
        "transform": transform,
        "levels": levels,
        "noise": noise,
        "channel_axis": channel_axis,
    }
    inputs = Inputs.of_coefficients(coefficients, lost, **keywords)
    if job := _job(inputs, method, options, tile):
        return _image(job, inputs, progress, cancel)
    problem = Problem.from_coefficients(coefficients, lost, **keywords)
    return driver.solve(problem, method, progress=progress, cancel=cancel, **options).image


def _job(inputs: Inputs, name: str, options: dict[str, Any], tile: int | None) -> "Job | None":
    """Return the tiles of a lazy or large image, or None for one that is solved whole."""
    method = choose_method(name, options, Traits.of(inputs))
    side = inputs.tile_side(method, tile)
    if side >= max(inputs.plane_shape) and not is_lazy(inputs.arrays["image"]):
        return None
    from wavemend.tiling.job import Job

    return Job(inputs, method, side)


def _image(
    job: "Job", inputs: Inputs, progress: ProgressCallback | None, cancel: CancelEvent | None
) -> Any:
    samples = inputs.arrays["image"]
    if is_lazy(samples):
        from wavemend.tiling.lazy import lazy_result

        return lazy_result(job, progress, cancel)
    from wavemend.tiling.eager import solve_tiled

    with cancelled_by(cancel):
        return solve_tiled(job, samples, np.empty(0, bool), progress).image
