"""The method for bad columns and dead pixels on stars."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from wavemend.plugin import Candidate, Holes, ScaledProblem, Settlement, Solver, run_method
from wavemend_plugins.analogues.library import Library, neighbourhoods

# A pixel needs this many known neighbours of its 24, and a library this many neighbourhoods.
_FEWEST_KNOWN, _FEWEST_PATCHES = 12, 100


class Analogues(Solver):
    """Fills thin gaps in stars and spots from others of the same shape in the image.

    Any smooth fill cuts the top off a sharp peak. This method collects the 5×5 neighbourhoods
    around the image's peaks, less their level and scaled to one contrast. It predicts a lost pixel
    by a ridge regression on the 150 whose known part is most like its own. Pixels with little
    contrast around them, or few known neighbours, get a smooth fill.
    """

    name = "analogues"
    domains = ("pixels",)
    dimensions = (2,)

    @classmethod
    def candidates(cls, holes: Holes, effort: str) -> Sequence[Candidate]:
        thin = holes.width < 2.5 and holes.share < 0.1
        return [Candidate("balanced" if thin and holes.peaked else None, 5, 1)]

    def settle(self, samples: Sequence[ScaledProblem]) -> Settlement:
        return Settlement(state=[Library.of(samples, c) for c in range(samples[0].shape[0])])

    def iterate(self, problem: ScaledProblem, regularizer: None) -> Iterator[np.ndarray]:
        libraries = problem.settled or self.settle([problem]).state
        image, left = problem.data.copy(), problem.lost.copy()
        for channel, library in enumerate(libraries):
            y, x = np.nonzero(problem.holes[channel])
            values, gone = neighbourhoods(problem.data[channel], problem.lost[channel], y, x)
            highest, lowest = (
                f(values, 1, where=~gone, initial=i)
                for f, i in ((np.max, -np.inf), (np.min, np.inf))
            )
            chosen = (highest - lowest > library.contrast) & (
                np.sum(~gone, axis=1) >= _FEWEST_KNOWN
            )
            chosen = np.flatnonzero(chosen & (len(library.patches) >= _FEWEST_PATCHES))
            patterns = gone[chosen] @ (1 << np.arange(gone.shape[1]))
            for pattern in np.unique(patterns):
                alike = chosen[patterns == pattern]
                image[channel, y[alike], x[alike]] = library.predict(values[alike], ~gone[alike[0]])
            left[channel, y[chosen], x[chosen]] = False
        rest = replace(problem, data=image, lost=left, guess=None, settled=None)
        image = run_method(rest, "biharmonic", tension=1.0)
        self.progress, self.reported_change = 1.0, 0.0
        yield image
