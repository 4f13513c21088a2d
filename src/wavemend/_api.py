"""The functions that users call on arrays."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from wavemend.arrays.lazy import StoredArray, is_lazy
from wavemend.core.defaults import DEFAULT_METHOD
from wavemend.core.errors import InputError, WavemendWarning
from wavemend.core.method import method_options
from wavemend.core.notes import FAR_FROM_CONVERGING, PLANES_LEFT, Note
from wavemend.core.problem import Problem, checked_noise
from wavemend.core.progress import CancelEvent, ProgressCallback, cancelled_by
from wavemend.core.result import Result
from wavemend.core.transform import Transform
from wavemend.io.image import Image
from wavemend.marking.findings import Findings
from wavemend.marking.inputs import mark_coefficients, mark_pixels
from wavemend.marking.keywords import NAMES, Axes, ChannelAxis, takes_keywords
from wavemend.marking.marked import Marked
from wavemend.marking.rules import Rules
from wavemend.tiling.job import Job
from wavemend.tiling.memory import run_in_memory
from wavemend.tiling.summary import Summary, refuse_if_all_left

if TYPE_CHECKING:
    import dask.array as da
    import zarr

    LazyArray = da.Array | zarr.Array[Any] | StoredArray

#: How much of a lazy result's solved tiles `restore` keeps.
_KEPT_BYTES = 512 << 20


class Masks(NamedTuple):
    """The ``mask`` and ``ignore`` arguments of `wavemend.inpaint`, in the image's shape."""

    mask: NDArray[np.bool_]
    ignore: NDArray[np.bool_] | None


@overload
def inpaint(  # type: ignore[overload-overlap]
    image: "LazyArray", mask: ArrayLike | None = None, **keywords: Any
) -> "da.Array": ...
@overload
def inpaint(
    image: ArrayLike | Image, mask: ArrayLike | None = None, **keywords: Any
) -> NDArray[Any]: ...
def inpaint(
    image: "ArrayLike | LazyArray | Image",
    mask: ArrayLike | None = None,
    *,
    method: str = DEFAULT_METHOD,
    noise: float = 0.0,
    channel_axis: ChannelAxis = None,
    axes: Axes = None,
    ignore: ArrayLike | None = None,
    spacing: Sequence[float] | None = None,
    tile: int | None = None,
    progress: ProgressCallback | None = None,
    cancel: CancelEvent | None = None,
    **options: Any,
) -> "NDArray[Any] | da.Array":
    """Fill the missing pixels of an image.

    Parameters
    ----------
    image : array of integers or floats with two or more axes, or `Image`
        NaN, inf and all that the array itself calls missing (a NumPy or astropy mask, xarray's
        ``_FillValue``) count as missing. A dask or zarr array is not read until the result is
        computed.
    mask : array, optional
        Nonzero where pixels are missing. It has the image's shape, or leaves out axes over which
        it is then repeated. Two DataArrays are matched by the names of their dimensions.
    method : str
        A registered method; ``wavemend methods`` lists them.
    noise : float
        The standard deviation of the noise on the known pixels, in the image's units. Above 0
        they are denoised; at 0 they come back bit for bit.
    channel_axis : int or letter, optional
        The axis whose channels are modelled together, or "none".
    axes : two or three ints, or letters such as "ZYX", optional
        The spatial axes, by default the last two besides the channel axis. Every other axis
        holds the planes of a stack.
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
    A new array with the shape and dtype of ``image``; a dask array for a lazy one.

    Examples
    --------
    >>> import numpy as np
    >>> inpaint(np.array([[1.0, 1.0], [1.0, np.nan]])).tolist()
    [[1.0, 1.0], [1.0, 1.0]]
    """
    own = method_options(method, options.get("regularizer"))
    for name in (name for name in options if name in NAMES and name not in own):
        statement = "inpaint fills what its mask marks, and has no keyword {name}."
        advice = "Use wavemend.restore(image, {name}=...).image."
        raise InputError(Note("use-restore", statement, advice, name=name))
    rules = Rules(axes=axes, channel_axis=channel_axis, spacing=spacing)
    marked = mark_pixels(image, [mask], [ignore], rules, noise)
    return image_only(Job(marked, method, options, tile), progress, cancel)


@overload
def inpaint_coefficients(  # type: ignore[overload-overlap]
    coefficients: "LazyArray", lost: ArrayLike | None = None, **keywords: Any
) -> "da.Array": ...
@overload
def inpaint_coefficients(
    coefficients: ArrayLike, lost: ArrayLike | None = None, **keywords: Any
) -> NDArray[np.floating]: ...
def inpaint_coefficients(
    coefficients: "ArrayLike | LazyArray",
    lost: ArrayLike | None = None,
    *,
    transform: str | Transform = "cdf97",
    levels: int | None = None,
    method: str = DEFAULT_METHOD,
    noise: float = 0.0,
    channel_axis: int | None = None,
    tile: int | None = None,
    progress: ProgressCallback | None = None,
    cancel: CancelEvent | None = None,
    **options: Any,
) -> "NDArray[np.floating] | da.Array":
    """Restore an image from wavelet coefficients of which some are lost.

    Parameters
    ----------
    coefficients : array
        As ``get_transform(...).forward(image)`` returns them.
    lost : array of the same shape, optional
        Nonzero where a coefficient is lost. NaN and inf count as lost too.
    transform : str or transform
        The wavelet that made the coefficients.
    levels : int, optional
        Its number of levels, by default 4.

    The other arguments are those of `inpaint`.

    Returns
    -------
    The image: float32 for float32 coefficients, else float64; a dask array for a lazy one.
    """
    marked = mark_coefficients(coefficients, lost, transform, levels, noise, channel_axis)
    return image_only(Job(marked, method, options, tile), progress, cancel)


@takes_keywords
def restore(
    image: "ArrayLike | LazyArray | Image",
    mask: ArrayLike | None = None,
    *,
    method: str = DEFAULT_METHOD,
    noise: float = 0.0,
    ignore: ArrayLike | None = None,
    region: Sequence[slice] | None = None,
    earlier: Result | None = None,
    tile: int | None = None,
    progress: ProgressCallback | None = None,
    cancel: CancelEvent | None = None,
    **options: Any,
) -> Result:
    """Do to an array or an `Image` what `inpaint_file` does to a file, and return a `Result`.

    The arguments are those of `inpaint` and `make_mask`. An option goes to the method and to each
    detector that has it. For a lazy image the result's arrays are dask arrays that share their
    work, and its other fields cover the tiles that have been computed so far in this process.

    Two arguments save time by solving less. A method that adapts to the image then goes by the
    surroundings of what it solves, so its fills may differ a little from those of a whole run.

    Parameters
    ----------
    region : a slice for each axis, optional
        Solve only this box. The result has its shape, and is in memory.
    earlier : Result, optional
        The result of the same call with another ``mask``. Its fills are kept, and only holes at
        or beside a change are solved. If that would save little, or if the image is lazy, all are.

    Examples
    --------
    >>> result = restore(np.array([[5, 5, 5], [5, 0, 5], [5, 5, 5]]), missing_value=0)
    >>> int(result.image[1, 1]), int(result.filled.sum())
    (5, 1)
    """
    rules, options = Rules.among(options, method)
    own = method_options(method, options.get("regularizer"))
    less: dict[str, Any] = {"region": region, "earlier": earlier}
    # A method keeps an option of its own that has one of these names.
    options |= {name: less.pop(name) for name in less.keys() & own if less[name] is not None}
    with cancelled_by(cancel):
        job = Job(mark_pixels(image, [mask], [ignore], rules, noise), method, options, tile)
        if any(value is not None for value in less.values()):
            from wavemend.tiling import regions  # SciPy is slow to import

            if less.get("region") is not None:
                return regions.solve_region(job, less["region"], progress)
            if (touched := regions.touch_up(job, less["earlier"], progress)) is not None:
                return touched
    return _run(job, progress, cancel, _KEPT_BYTES)


def solve(
    problem: Problem,
    method: str = DEFAULT_METHOD,
    *,
    tile: int | None = None,
    progress: ProgressCallback | None = None,
    cancel: CancelEvent | None = None,
    **options: Any,
) -> Result:
    """Solve a `Problem`, and return the image with its history, settings and estimated error.

    The arguments are those of `inpaint`; ``noise`` replaces the problem's own. So
    ``solve(problem, **result.settings)`` repeats a run.
    """
    marked = Marked.of(problem)
    own = method_options(method, options.get("regularizer"))
    if "noise" in options and "noise" not in own:
        marked = replace(marked, noise=checked_noise(options.pop("noise")))
    if transform := marked.transform:
        levels = transform.bands(marked.layout.plane_shape)[0].level
        asked = getattr(transform.options, "levels", levels)
        actual: dict[str, list[Any]] = {"transform": [transform.name], "levels": [levels, asked]}
        for key in (actual.keys() & options.keys()) - own.keys():
            if (given := options.pop(key)) not in actual[key]:
                raise InputError(f"{key}={given!r} contradicts the problem's {actual[key][0]!r}.")
    return _run(Job(marked, method, options, tile), progress, cancel)


@takes_keywords
def make_mask(
    image: ArrayLike | Image,
    mask: ArrayLike | None = None,
    *,
    ignore: ArrayLike | None = None,
    **options: Any,
) -> Masks:
    """Choose the pixels to fill, with the options of ``wavemend inpaint``.

    All that marks a pixel as missing adds up, NaN and inf included. Holes are then selected,
    and the selected ones grown. Pixels that share a side belong to one hole.

    Parameters
    ----------
    image, mask, ignore : as for `inpaint`
    {keywords}
    **options : those of the detectors

    Returns
    -------
    ``mask`` and ``ignore`` for `inpaint`. Holes that are left alone are part of ``ignore``, which
    is None if there is nothing to ignore.

    Examples
    --------
    >>> image = np.array([[0, 5, 5, 5], [5, 5, 0, 5], [5, 5, 5, 5]])
    >>> mask, ignore = make_mask(image, missing_value=0, enclosed_only=True)
    >>> np.argwhere(mask).tolist(), np.argwhere(ignore).tolist()
    ([[1, 2]], [[0, 0]])
    """
    rules = Rules.of(options, "make_mask")
    marked = mark_pixels(image, [mask], [ignore], rules)
    lost = np.asarray(marked.mapped(marked.lost))
    if ignore is None and not rules.selects and rules.max_gap is None:
        return Masks(lost, None)
    ignored = np.asarray(marked.mapped(marked.ignored))
    return Masks(lost, ignored if ignore is not None or ignored.any() else None)


@overload
def detect(  # type: ignore[overload-overlap]
    image: "LazyArray", kinds: str | Sequence[str] = ..., **keywords: Any
) -> "da.Array": ...
@overload
def detect(
    image: ArrayLike | Image, kinds: str | Sequence[str] = ..., **keywords: Any
) -> NDArray[np.bool_]: ...
def detect(
    image: "ArrayLike | LazyArray | Image",
    kinds: str | Sequence[str] = ("spikes", "lines"),
    *,
    mask: ArrayLike | None = None,
    ignore: ArrayLike | None = None,
    channel_axis: ChannelAxis = None,
    axes: Axes = None,
    cancel: CancelEvent | None = None,
    **options: Any,
) -> "NDArray[np.bool_] | da.Array":
    """Find damage that nobody has marked, and return True where it is.

    Parameters
    ----------
    image, channel_axis, axes, cancel
        As for `inpaint`.
    kinds : a detector's name, or several
        Built in are "spikes", "lines", "fixed", "dust" and "frames".
    mask, ignore : arrays, optional
        Pixels that are known to be missing or do not matter. Like NaN, they are neither used as
        evidence nor reported.
    **options
        The detectors' options, such as ``sensitivity``, and the keywords of `make_mask` that say
        what is missing already, such as ``missing_value``.

    Returns
    -------
    Booleans of the image's shape; a dask array for a lazy image.
    """
    own = {"axes": axes, "channel_axis": channel_axis, "mask": mask, "ignore": ignore}
    found, findings = search(image, kinds, cancel=cancel, **own, **options)
    for note in findings.warnings():
        warnings.warn(note, WavemendWarning, stacklevel=2)
    return found


def search(
    image: Any,
    kinds: str | Sequence[str],
    *,
    mask: Any = None,
    ignore: Any = None,
    cancel: CancelEvent | None = None,
    **options: Any,
) -> "tuple[NDArray[np.bool_] | da.Array, Findings]":
    """Do as `detect`, and also return the findings, which are empty for a lazy image."""
    rules = Rules.of(options | {"detect": kinds}, "detect")
    if not rules.detectors:
        raise InputError('Name a detector, as in detect(image, "spikes").')
    marked = mark_pixels(image, [mask], [ignore], rules)
    if is_lazy(marked.samples):
        from dask.array import from_array

        lazy = marked.mapped(marked.detected)
        meta = np.empty(0, bool)
        return from_array(lazy, lazy.tile_shape, name=False, meta=meta), marked.no_findings()
    found = np.zeros(marked.layout.shape, bool)
    with cancelled_by(cancel):
        return found, marked.search(found)


def _run(
    job: Job, progress: ProgressCallback | None, cancel: CancelEvent | None, kept_bytes: int = 0
) -> Result:
    if is_lazy(job.marked.samples):
        from wavemend.tiling.graph import LazyResult

        return LazyResult(job, progress, cancel, kept_bytes)
    with cancelled_by(cancel):
        result = run_in_memory(summary := Summary(job), progress)
    refuse_if_all_left([summary])
    return result


def image_only(job: Job, progress: ProgressCallback | None, cancel: CancelEvent | None) -> Any:
    """Return a run's image, and warn of what its `Result` would have told."""
    given: Mapping[str, Any] = job.settings.given
    if "uncertainty" in job.outputs:
        text = "This function returns only the image. For the uncertainty, use restore or solve."
        warnings.warn(Note("image-only", text), WavemendWarning, stacklevel=3)
    job.warns = is_lazy(job.marked.samples)
    result = _run(job, progress, cancel)
    for note in result.notes:
        unasked = note.code == FAR_FROM_CONVERGING and "max_iterations" not in given
        if unasked or note.code == PLANES_LEFT:
            warnings.warn(note, WavemendWarning, stacklevel=3)
    return result.image
