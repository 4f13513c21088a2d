"""Texture, which is added to any method's prediction on request."""

from collections.abc import Sequence

import numpy as np

from wavemend.core.errors import InputError
from wavemend.core.notes import Note
from wavemend.core.registry import registry
from wavemend.core.scaled import ScaledProblem
from wavemend.core.solver import Solver

_LOST_PLANES = Note(
    "no-texture", "Planes that were wholly lost got no texture, as they show none to go by."
)
_SOUND_PLANES = Note("no-texture", "Planes without holes got no texture.")
_DENOISED = Note("texture-denoised", "The texture matches the image after denoising.")


def solver_of(texture: str) -> type[Solver] | None:
    """Return the method that adds a kind of texture, or None for "none"."""
    if texture == "none":
        return None
    for solver in registry().components("solver").values():
        if solver.adds_texture == texture:
            return solver
    raise InputError(f"No installed method adds the texture {texture!r}.")


def check(problem: ScaledProblem, texture: str) -> None:
    """Refuse a texture that cannot be added to such a problem."""
    solver = solver_of(texture)
    if solver is not None and problem.transform is not None:
        raise InputError(
            Note(
                "texture-needs-holes",
                "Lost coefficients leave no holes to put {texture=} in; leave it out.",
            )
        )
    if solver is not None and len(problem.spacing) not in solver.dimensions:
        raise InputError(
            Note(
                "texture-needs-planes",
                "That texture is added only in 2-D.",
                'Use {texture="grain"} for a volume, or solve it plane by plane.',
            )
        )


def noted(notes: Sequence[str], samples: Sequence[ScaledProblem], texture: str) -> tuple[str, ...]:
    """Return a method's notes with what the texture adds to them, and less its advice on that."""
    solver, samples = solver_of(texture), [each for each in samples if not each.lost.all()]
    if solver is None:
        return tuple(notes)
    added: Sequence[str]
    if not samples:
        added = [_LOST_PLANES]
    elif not any(sample.holes.any() for sample in samples):
        added = [_SOUND_PLANES]
    else:
        added = [*solver().settle(samples).notes, *([_DENOISED] if samples[0].noise > 0 else [])]
    return (*(note for note in notes if Note.of(note).code != "smooth-holes"), *added)


def widened(bars: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """Return the bars of a prediction, widened for the texture that moved each pixel.

    With an error e of the prediction, twice the result covers 95% of e + move, to within 3% of
    that bound for any size of move.
    """
    half = np.abs(moves) / 2
    return np.maximum(np.hypot(bars, half), 0.84 * bars + half)
