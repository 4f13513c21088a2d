"""Limits that keep a few wrong bytes in a header from costing hours or all memory."""

import math

from wavemend.plugin import InputError, Note
from wavemend_plugins.jpeg2000.container import Container
from wavemend_plugins.jpeg2000.markers import ReferenceGrid

# Samples that any file may declare, and further samples for each of its bytes. A JP2 header that
# repeats the codestream's size shows that the size is no accident.
_UNCONFIRMED = (1 << 24, 1 << 10)
_CONFIRMED = (1 << 28, 1 << 14)
#: Setting up a band takes about as long as this many table rows.
BAND_COST = 32


class DecodingBudget:
    """How many samples a file may declare, and how many packets, code-blocks and bands."""

    def __init__(self, grid: ReferenceGrid, container: Container, max_samples: int | None) -> None:
        self.size = container.stop - container.start
        self.rows = (1 << 21) + 64 * self.size
        if max_samples is None:
            base, per_byte = _CONFIRMED if container.shape == grid.image.shape else _UNCONFIRMED
            max_samples = base + per_byte * self.size
        else:
            self.rows += max_samples
        channels = max(len(grid.components), len(container.mapping))
        samples = math.prod(grid.image.shape) * channels
        if samples > max_samples:
            raise InputError(
                Note(
                    "too-many-samples",
                    "The header declares {rows} × {columns} pixels in {channels} channel(s), which "
                    "is too much for {size} bytes of data and may be damage.",
                    f"If the size is right, allow it with {{max_samples={samples}}}.",
                    rows=grid.image.shape[0],
                    columns=grid.image.shape[1],
                    channels=channels,
                    size=self.size,
                )
            )
        self.spend(grid.tile_count * channels * 8)

    def spend(self, rows: int) -> None:
        """Account for table rows before they are made."""
        self.rows -= rows
        if self.rows < 0:
            text = (
                "The headers declare far more tiles, packets or code-blocks than {size} bytes can "
                "hold, so they are probably damaged."
            )
            advice = "If they are right, raise {max_samples=}."
            raise InputError(Note("too-many-samples", text, advice, size=self.size))
