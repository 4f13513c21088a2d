"""A comparison over images and seeds, and the folder of files that it writes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from wavemend.core.errors import FAILURES, UsageError, explained
from wavemend.core.method import Traits
from wavemend.core.progress import ProgressCallback, one_of
from wavemend.core.words import share
from wavemend.experiments.compare import Contender, Outcome, compare
from wavemend.experiments.damage import DamageRecipe
from wavemend.experiments.figures import comparison_sheet, psnr_against_time
from wavemend.experiments.score_table import SCORES, SUMMARY, Row, row_of, summarised, write_table
from wavemend.files.batch import Batch
from wavemend.files.masks import FileMarks
from wavemend.io import Image, Place, check_output, read, safe_write, write
from wavemend.io.storage import Location

_TABLES = ("scores.csv", "summary.csv")
_PICTURES = ("contact-sheet.png", "psnr-against-time.png")


@dataclass(frozen=True)
class Study:
    """Each image is damaged once for each seed, and restored with each contender."""

    images: Batch
    recipe: DamageRecipe
    #: Pixels that are lost besides those of the recipe.
    marks: FileMarks
    seeds: Sequence[int]
    contenders: Callable[[Traits], Sequence[Contender]]
    folder: Location
    overwrite: bool

    def run(self, progress: ProgressCallback | None, tell: Callable[[str], None]) -> list[Row]:
        """Write the files, and return the rows. An image of a folder that fails has an error."""
        sources, tables = self.images.sources, [self.folder / name for name in _TABLES]
        inputs = {path.resolve() for path in (*(p.storage for p in sources), *self.marks.files())}
        for path in (*tables, *(path for place in sources for path in self._pictures(place))):
            check_output(path, self.overwrite)
            if path.resolve() in inputs:
                raise UsageError(
                    f"{path} is an input, which is never replaced. Name another folder."
                )
        self.images.warn_of_skipped()
        rows: list[Row] = []
        for number, place in enumerate(sources):
            try:
                rows += self._rows(place, one_of(progress, number, len(sources)), tell)
            except FAILURES as error:
                if not self.images.listed or isinstance(error, UsageError):
                    raise
                rows.append({"image": place.name, "method": "", "error": explained(error)})
        scored = summarised([row for row in rows if row["method"]])
        for path, columns, entries in zip(tables, (SCORES, SUMMARY), (rows, scored), strict=True):
            with safe_write(path, overwrite=self.overwrite) as draft:
                write_table(draft, columns, entries)
        return rows

    def _pictures(self, place: Place) -> list[Location]:
        prefix = f"{place.name}-" if self.images.listed else ""
        return [self.folder / (prefix + name) for name in _PICTURES]

    def _rows(
        self, place: Place, progress: ProgressCallback | None, tell: Callable[[str], None]
    ) -> list[Row]:
        image, rows = read(place), []
        marked = self.marks.mark(place, "", replace(image, nodata=None, marks={}))
        mask = np.asarray(marked.mapped(marked.lost)) if self.marks.masks else None
        original, layout = image.data, marked.layout
        for number, seed in enumerate(self.seeds):
            problem = replace(self.recipe, seed=seed).apply(
                original, mask, channel_axis=layout.channel_axis, axes=layout.axes
            )
            traits, count = Traits.of(problem), int(problem.lost.sum())
            title = f"{place.name}: {share(count, problem.lost.size) if count else 'none'} of the "
            title += f"{traits.domain} lost" + (
                f", noise {problem.noise:g}" if problem.noise else ""
            )
            tell(title := f"{title}, seed {seed}")
            watching = one_of(progress, number, len(self.seeds))
            contenders = self.contenders(traits)
            outcomes = [*compare(original, problem, contenders, progress=watching, warm=number > 0)]
            rows += [row_of(outcome, place.name, seed) for outcome in outcomes]
            if number == 0:
                self._draw(place, comparison_sheet(original, problem, outcomes), outcomes, title)
        return rows

    def _draw(self, place: Place, sheet: np.ndarray, outcomes: list[Outcome], title: str) -> None:
        sheet_path, plot_path = self._pictures(place)
        write(sheet_path, Image(sheet), overwrite=self.overwrite)
        with safe_write(plot_path, overwrite=self.overwrite) as draft:
            psnr_against_time(outcomes, title).savefig(draft)
