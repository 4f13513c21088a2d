"""Which holes are copied into, from where, and how the copies are joined."""

import warnings
from dataclasses import replace

import numpy as np
from scipy import ndimage

from wavemend.plugin import Note, ScaledProblem, WavemendWarning, parallel
from wavemend_plugins.patch_copy import kernels
from wavemend_plugins.patch_copy.matching import Matches, best_matches
from wavemend_plugins.patch_copy.pyramid import pyramid

# A hole is wide where a square of this side fits; tiling solves all such holes in one piece.
_WIDE = 15
# A spot counts too: a hole that holds the smaller of these squares and fits in the larger. Every
# tile that it touches sees all of it and of its sources.
_SPOT = 11, 24
# Sources lie within this many depths of a hole, and within these limits in pixels. The driver's
# widened reach covers that.
_DEPTHS, _NEAREST, _FURTHEST = 7, 40, 256
# A filled scratch may be copied along if this share of the pixels around it is known.
_KNOWN_SHARE = 0.3
# A prediction with this share of its surroundings' fine detail saw into the hole, as through other
# frames, and is kept. One from the rim alone has far less.
_DETAILED = 0.4
# Channels beyond this many are matched by their principal components.
_COLOURS = 3
# The weight of the voted values against the copied gradients: a mismatch fades within 22 pixels.
_ANCHOR = 0.002
# The power on a patch's say in the last vote. Higher is sharper, and shows more joins.
_SHARPNESS = 4


def copy_into_holes(problem: ScaledProblem, grainy: np.ndarray, seed: int) -> np.ndarray:
    """Return ``grainy``, the problem's guess with grain, with copied texture in the wide holes."""
    ignored = np.zeros_like(problem.lost) if problem.ignored is None else problem.ignored
    # Copying into some channels would put objects there that the others lack.
    varies = np.array([channel.any() for channel in problem.data])
    holes = (problem.lost & ~ignored)[varies if varies.any() else slice(None)].all(axis=0)
    cores = ndimage.minimum_filter(holes, _SPOT[0])
    if not cores.any():
        return grainy
    wide = _wide_parts(holes, cores)
    labels, _ = ndimage.label(wide)
    boxes = ndimage.find_objects(labels)
    known, seen = ~problem.lost[varies].any(axis=0), ignored.sum(axis=0) == 0
    dense = ndimage.uniform_filter(known.astype(np.float32), kernels.SIDE) > _KNOWN_SHARE
    clean = (known | dense) & seen & ~wide
    start, image = np.where(wide & problem.lost, problem.start(), grainy), grainy.copy()
    # Tiles agree on the rough fill to the last bit, and matching would magnify any difference.
    rough = replace(problem, guess=None).start() if any(map(_is_spot, boxes)) else start

    def fill(number: int) -> bool:
        box = boxes[number]
        depth = ndimage.distance_transform_cdt(np.pad(labels[box] == number + 1, 1)).max()
        margin = _NEAREST if _is_spot(box) else int(np.clip(_DEPTHS * depth, _NEAREST, _FURTHEST))
        window = tuple(slice(max(part.start - margin, 0), part.stop + margin) for part in box)
        hole, values = labels[window] == number + 1, start[:, *window]
        core = hole & cores[window]
        if not core.any() or _has_detail(values, core, hole, clean[window]):
            return True
        if _is_spot(box):
            values = np.where(wide[window], rough[:, *window], values)
        place = np.add(problem.origin or 0, [part.start for part in box]).tolist()
        random = np.random.default_rng([seed, *place, *problem.plane])
        copied = _copied(values, hole, clean[window], seen[window], random)
        if copied is None:
            return False
        if problem.extremes is not None:
            copied = copied.clip(*problem.extremes[..., None])
        image[:, *window][:, hole] = np.where(varies[:, None], copied, values[:, hole])
        return True

    if not all(parallel(fill, range(len(boxes)))):
        message = "Some wide holes have no intact patch nearby to copy, and got only grain."
        warnings.warn(Note("no-texture", message), WavemendWarning, stacklevel=2)
    return image


def _is_spot(box: tuple[slice, ...]) -> bool:
    return all(part.stop - part.start <= _SPOT[1] for part in box)


def _wide_parts(holes: np.ndarray, cores: np.ndarray) -> np.ndarray:
    """Return the spots, and the wide parts of holes without the scratches that lead from them."""
    labels, _ = ndimage.label(ndimage.maximum_filter(cores, _SPOT[0] + 8) & holes)
    spots = np.array([False, *map(_is_spot, ndimage.find_objects(labels))])[labels]
    return spots | ndimage.maximum_filter(ndimage.minimum_filter(holes, _WIDE), _WIDE + 12) & holes


def _has_detail(values: np.ndarray, core: np.ndarray, hole: np.ndarray, clean: np.ndarray) -> bool:
    """Return whether the prediction in a hole's core is nearly as detailed as its surroundings."""
    detail = np.sqrt(np.abs(ndimage.laplace(values.mean(axis=0))))
    ring = ndimage.maximum_filter(hole, 17) & ndimage.minimum_filter(clean, 3)
    return bool(ring.any() and detail[core].mean() ** 2 > _DETAILED * detail[ring].mean() ** 2)


def _copied(
    values: np.ndarray,
    hole: np.ndarray,
    clean: np.ndarray,
    seen: np.ndarray,
    random: np.random.Generator,
) -> np.ndarray | None:
    """Return a fill shaped (channels, the hole's pixels), or None if nothing can be copied."""
    if not ndimage.minimum_filter(clean, kernels.SIDE, mode="constant").any():
        return None
    basis = np.eye(len(values), dtype=np.float32)
    if len(values) > _COLOURS:
        basis = np.linalg.eigh(np.cov(values[:, clean]))[1][:, -_COLOURS:].astype(np.float32)
    colours = np.einsum("cyx,ck->yxk", values, basis)
    matches = best_matches(pyramid(colours, hole, clean), random)
    change = matches.image[hole][:, : basis.shape[1]] - colours[hole]
    voted = values[:, hole] + np.einsum("pk,ck->cp", change, basis)
    return np.array([_joined(*pair, matches, seen) for pair in zip(values, voted, strict=True)])


def _joined(plane: np.ndarray, voted: np.ndarray, matches: Matches, seen: np.ndarray) -> np.ndarray:
    """Return argmin ‖∇u − copied gradients‖² + anchor·‖u − voted‖² over the hole's pixels."""
    plane, seen, level = np.array(plane, order="C"), np.array(seen, order="C"), matches.level
    slopes = kernels.copied_slopes(
        plane, level.pixels, matches.shifts, matches.say() ** _SHARPNESS, seen
    )
    plane[level.hole] = voted
    kernels.integrate(plane, level.pixels, slopes + _ANCHOR * voted, seen, _ANCHOR)
    return plane[level.hole]
