"""The block cosine transform of JPEG."""

from functools import cache

import numpy as np

from wavemend.plugin import Band, Options, Transform, option

#: For each position in zigzag order, 8 × the vertical frequency + the horizontal one.
ZIGZAG = np.array(
    sorted(range(64), key=lambda n: (n // 8 + n % 8, n // 8 if (n // 8 + n % 8) % 2 else n % 8))
)


@cache
def cosines(size: int) -> np.ndarray:
    """Return the orthonormal matrix of the DCT-II, with a cosine in each row."""
    frequency, place = np.mgrid[:size, :size]
    scale = np.sqrt(np.where(frequency, 2, 1) / size)
    return scale * np.cos((2 * place + 1) * frequency * np.pi / (2 * size))


class BlockOptions(Options):
    levels: int = option(3, "A block's side is 2 to this power.", minimum=1, maximum=5)


class BlockDct(Transform):
    """The orthonormal cosine transform of each 8×8 block, as in JPEG.

    Each pair of frequencies is a band with one coefficient for each block, and the bands lie side
    by side with the block means at the top left. A block that the image's edge cuts short has a
    transform of its own size. The band of horizontal frequency 1 and vertical frequency 2 is named
    "U1V2L". See ITU-T T.81, A.3.3.
    """

    name = "block-dct"
    tight = True
    Options = BlockOptions

    @property
    def reach(self) -> int:
        return 2**self.options.levels

    def bands(self, shape: tuple[int, ...]) -> list[Band]:
        rows, columns = (self._spans(length) for length in shape)
        return [
            Band(f"U{u}V{v}L" if u or v else "LL", self.options.levels, (down, across))
            for v, down in enumerate(rows)
            for u, across in enumerate(columns)
        ]

    def forward_plane(self, image: np.ndarray, out: np.ndarray) -> None:
        out[...] = self._split(self._split(image).T).T

    def inverse_plane(self, coefficients: np.ndarray, out: np.ndarray) -> None:
        out[...] = self._merged(self._merged(coefficients.T).T)

    def _spans(self, length: int) -> list[slice]:
        """Return where each frequency lies along an axis."""
        blocks, rest = divmod(length, self.reach)
        edges = [k * blocks + min(k, rest) for k in range(self.reach + 1)]
        return [slice(*edges[k : k + 2]) for k in range(min(self.reach, length))]

    def _order(self, length: int) -> np.ndarray:
        """Return for each place in the bands its place in the blocks."""
        return np.argsort(np.arange(length) % self.reach, kind="stable")

    def _split(self, image: np.ndarray) -> np.ndarray:
        return self._blockwise(image, False)[self._order(len(image))]

    def _merged(self, bands: np.ndarray) -> np.ndarray:
        return self._blockwise(bands[np.argsort(self._order(len(bands)))], True)

    def _blockwise(self, values: np.ndarray, inverse: bool) -> np.ndarray:
        """Transform each block along the first axis."""
        whole = len(values) - len(values) % self.reach
        out = np.empty(values.shape, values.dtype)
        for part, size in (
            (slice(0, whole), self.reach),
            (slice(whole, None), len(values) - whole),
        ):
            if out[part].size:
                matrix, shape = cosines(size).astype(values.dtype), (-1, size, values.shape[1])
                blocks = np.ascontiguousarray(values[part]).reshape(shape)
                np.matmul(matrix.T if inverse else matrix, blocks, out=out[part].reshape(shape))
        return out
