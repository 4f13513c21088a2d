"""The small copies of a picture that cameras store beside it."""

import io
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

#: A preview is of this picture if it explains this share of the variance of what survives.
_EXPLAINED = 0.5
_MOST_PREVIEWS, _MOST_PIXELS = 8, 1 << 24


class Preview(NamedTuple):
    """A Pillow image, the box of it that shows the picture, and its mean squared error there."""

    picture: Any
    box: tuple[float, float, float, float]
    variance: float

    def enlarged(self, rows: slice, shape: tuple[int, ...]) -> np.ndarray:
        """Return some rows of the picture, which has ``shape``."""
        from PIL import Image

        left, top, right, bottom = self.box
        step = (bottom - top) / shape[0]
        box = (left, top + rows.start * step, right, min(top + rows.stop * step, bottom))
        size = (shape[1], rows.stop - rows.start)
        return np.asarray(self.picture.resize(size, Image.Resampling.BICUBIC, box))


def best_preview(beside: list[bytes], pixels: np.ndarray, lost: np.ndarray) -> Preview | None:
    """Return the JPEG within some bytes that best matches the pixels that are not ``lost``.

    A thumbnail may have bars around the picture, or be left over from before an edit.
    """
    from PIL import Image

    known = np.flatnonzero(~lost.any(axis=1))
    known = known[:: max(len(known) // 64, 1)]
    found = []
    for picture in _pictures(beside, "L" if pixels.ndim == 2 else "RGB"):
        (width, height), scale = picture.size, min(np.divide(picture.size[::-1], lost.shape))
        margins = (width - scale * lost.shape[1]) / 2, (height - scale * lost.shape[0]) / 2
        left, top = (np.ceil(m) if m > 1 else 0 for m in margins)
        for box in {(0, 0, width, height), (left, top, width - left, height - top)}:
            if min(box[2] - box[0], box[3] - box[1]) < 1:
                continue
            preview = Preview(picture, box, np.nan)
            if not len(known):
                return preview
            guess = np.concatenate([preview.enlarged(slice(y, y + 1), lost.shape) for y in known])
            truth = pixels[known].astype(np.float32)
            variance = float(np.mean((guess - truth) ** 2))
            # Fine texture is no sign of another picture, so the test is on means along the rows.
            coarse = [
                np.asarray(Image.fromarray(a).resize((24, len(known)), Image.Resampling.BOX), float)
                for a in (guess, pixels[known])
            ]
            if np.mean((coarse[0] - coarse[1]) ** 2) <= (1 - _EXPLAINED) * coarse[1].var() + 25:
                found.append(preview._replace(variance=variance))
    return min(found, key=lambda preview: preview.variance, default=None)


def _pictures(beside: list[bytes], mode: str) -> Iterator[Any]:
    from PIL import JpegImagePlugin

    starts = [(own, found.start()) for own in beside for found in re.finditer(b"\xff\xd8\xff", own)]
    for own, start in starts[:_MOST_PREVIEWS]:
        with suppress(OSError, SyntaxError, ValueError):
            picture = JpegImagePlugin.JpegImageFile(io.BytesIO(own[start:]))
            if picture.width * picture.height <= _MOST_PIXELS:
                yield picture.convert(mode)
