"""The flags for large images, and which files are streamed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wavemend.cli.batch import Job
from wavemend.cli.printing import UsageError
from wavemend.io import Image, format_named, read

_TARGETS = ("Zarr", "TIFF")
# Images of more samples than this are streamed.
_LARGE = 1 << 21


@dataclass(frozen=True)
class TilingFlags:
    """What was typed for ``--workers``, ``--tile``, ``--scheduler`` and ``--resume``."""

    workers: int | None = None
    tile: int | None = None
    scheduler: str | None = None
    resume: bool = False

    @property
    def must_stream(self) -> bool:
        """Whether a flag was given that only a streamed run can follow."""
        return self.resume or self.scheduler is not None

    def check(self, jobs: Sequence[Job]) -> None:
        """Raise `UsageError` if the flags cannot be followed for these outputs."""
        if self.scheduler is not None and not self.scheduler.strip():
            raise UsageError("--scheduler is empty. Give an address such as tcp://127.0.0.1:8786.")
        for job in jobs:
            if self.must_stream and _target(job) not in _TARGETS:
                flag = "--resume" if self.resume else "--scheduler"
                raise UsageError(f"{flag} needs a .zarr or .tif output, not {job.output}.")

    def to_stream(self, job: Job) -> Image | None:
        """Return the job's image if it is to be streamed, with lazy pixels if its format allows."""
        if _target(job) not in _TARGETS:
            return None
        image = read(job.source, lazy=True)
        pixels = image.data
        if self.must_stream or isinstance(pixels, np.ndarray):
            return image if self.must_stream else None
        return image if pixels.size > _LARGE or self.tile is not None else None


def _target(job: Job) -> str | None:
    named = format_named(job.output)
    return None if named is None else named.name
