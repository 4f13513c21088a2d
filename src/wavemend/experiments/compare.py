"""Running several methods on one damaged image, and scoring them against the original."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from wavemend._api import solve
from wavemend.core.errors import Cancelled, InputError, SolverError
from wavemend.core.notes import FAR_FROM_CONVERGING, Note
from wavemend.core.problem import Problem, sample_layout
from wavemend.core.progress import CancelEvent, Progress, ProgressCallback, one_of
from wavemend.core.result import Result
from wavemend.experiments.scores import Scorer

# A curve gets a point whenever the time has grown by this factor.
_CURVE_SPACING = 1.08
_REHEARSAL_SIDE = 40


@dataclass(frozen=True)
class Contender:
    """A method with the options that it runs with."""

    method: str
    options: Mapping[str, Any] = field(default_factory=dict)

    @property
    def label(self) -> str:
        """The method's name and options, as ``wavemend compare`` takes them."""
        shown = {k: "array" if np.ndim(value) else value for k, value in self.options.items()}
        return ":".join([self.method, *(f"{key}={value}" for key, value in shown.items())])


@dataclass(frozen=True)
class Outcome:
    """How one contender fared: either ``result`` with its scores, or ``error``."""

    contender: Contender
    result: Result | None = None
    error: str = ""
    psnr: float = math.nan
    ssim: float = math.nan
    #: (seconds, PSNR) as the run went on, without the time spent on scoring.
    curve: tuple[tuple[float, float], ...] = ()

    @property
    def unfinished(self) -> bool:
        """Whether the run met its cap far from converging, so that its scores are not final."""
        notes = () if self.result is None else self.result.notes
        return any(note.code == FAR_FROM_CONVERGING for note in notes)

    @property
    def label(self) -> str:
        """The contender's label, with a mark if it is `unfinished`."""
        return self.contender.label + " (unfinished)" * self.unfinished


def compare(
    original: np.ndarray,
    problem: Problem,
    contenders: Sequence[Contender | str],
    *,
    progress: ProgressCallback | None = None,
    cancel: CancelEvent | None = None,
    warm: bool = False,
) -> Iterator[Outcome]:
    """Yield an `Outcome` for each contender in turn. One that fails does not stop the others.

    Unless they are ``warm``, each first runs on a small piece, so that its time leaves out
    compiling and loading. The fraction given to ``progress`` covers the whole comparison.
    """
    scorer = Scorer(original, problem.layout)
    rehearsal = _rehearsal(scorer.original, problem)
    for number, entry in enumerate(contenders):
        contender = Contender(entry) if isinstance(entry, str) else entry
        report = one_of(progress, number, len(contenders)) or (lambda state: None)
        # Whatever is wrong shows in the real run.
        with suppress(Exception, SystemExit):
            if not warm:
                solve(rehearsal, contender.method, cancel=cancel, **contender.options)
        try:
            outcome = _run(contender, problem, scorer, report, cancel)
        except Cancelled:
            raise
        except (InputError, SolverError) as error:
            outcome = Outcome(contender, error=Note.of(error))
        except (Exception, SystemExit) as error:
            outcome = Outcome(contender, error=f"{type(error).__name__}: {error}")
        yield outcome


def _run(
    contender: Contender,
    problem: Problem,
    scorer: Scorer,
    report: ProgressCallback,
    cancel: CancelEvent | None,
) -> Outcome:
    curve: list[tuple[float, float]] = []

    def watch(state: Progress) -> None:
        due = not curve or state.seconds >= _CURVE_SPACING * curve[-1][0]
        if due and state.image is not None and state.fraction < 1:
            curve.append((state.seconds, scorer.psnr(state.image())))
        report(state)

    result = solve(problem, contender.method, progress=watch, cancel=cancel, **contender.options)
    psnr = scorer.psnr(result.image)
    points = (*curve, (result.seconds, psnr))
    return Outcome(contender, result, psnr=psnr, ssim=scorer.ssim(result.image), curve=points)


def _rehearsal(original: np.ndarray, problem: Problem) -> Problem:
    """Return a small problem of the same kind, with scattered losses and a hole."""
    layout = problem.layout
    box = [
        slice(0, 1) if axis in layout.plane_axes else slice(None) for axis in range(original.ndim)
    ]
    for axis in layout.axes:
        box[axis] = slice(0, _REHEARSAL_SIDE if len(layout.axes) == 2 else 12)
    piece = np.nan_to_num(original[tuple(box)], posinf=0, neginf=0)
    small = replace(layout, shape=piece.shape)
    if problem.transform is not None:
        last = layout.channel_axis == piece.ndim - 1
        piece = problem.transform.forward(piece, channel_axis=-1 if last else layout.channel_axis)
    lost = np.random.default_rng(0).random(piece.shape) < 0.3
    sample_layout(small, problem.transform).view(lost)[..., 8:14, 8:14] = True
    return replace(problem, samples=piece, lost=lost, layout=small, bounds=None, ignored=None)
