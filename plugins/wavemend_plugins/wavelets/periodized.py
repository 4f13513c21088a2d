"""Every discrete wavelet of PyWavelets, periodized."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
import pywt

from wavemend.plugin import Band, Transform, get_transform, mallat_bands
from wavemend_plugins.wavelets.options import WaveletOptions
from wavemend_plugins.wavelets.polyphase import analyse, synthesise

# The discrete Meyer filters invert each other only to about 1%; each round gains that factor.
_ROUNDS = {"dmey": 8}


class _Periodized(Transform):
    Options = WaveletOptions

    def __reduce__(self) -> tuple[Any, ...]:
        # These classes are made at run time, so pickle cannot find them in a module.
        return partial(get_transform, levels=self.options.levels), (self.name,)

    @property
    def reach(self) -> int:
        return pywt.Wavelet(self.name).dec_len // 2 * (2**self.options.levels - 1)

    def bands(self, shape: tuple[int, ...]) -> list[Band]:
        return mallat_bands([*self._shapes(shape)])

    def forward_plane(self, image: np.ndarray, out: np.ndarray) -> None:
        self._split(image, False, out)

    def adjoint_plane(self, coefficients: np.ndarray, out: np.ndarray) -> None:
        self._merge(coefficients, True, out)

    def inverse_plane(self, coefficients: np.ndarray, out: np.ndarray) -> None:
        self._invert(self._split, self._merge, False, coefficients, out)

    def inverse_adjoint_plane(self, image: np.ndarray, out: np.ndarray) -> None:
        self._invert(self._merge, self._split, True, image, out)

    def _invert(
        self, do: Callable, undo: Callable, dual: bool, source: np.ndarray, out: np.ndarray
    ) -> None:
        undo(source, dual, out)
        for _ in range(_ROUNDS.get(self.name, 0)):
            residual = source - do(out, dual, np.empty_like(out))
            out += undo(residual, dual, np.empty_like(out))

    def _shapes(self, shape: tuple[int, ...]) -> list[tuple[int, int]]:
        shapes = [(shape[0], shape[1])]
        while len(shapes) <= self.options.levels and max(shapes[-1]) > 1:
            rows, columns = shapes[-1]
            shapes.append(((rows + 1) // 2, (columns + 1) // 2))
        return shapes

    def _split(self, image: np.ndarray, dual: bool, out: np.ndarray) -> np.ndarray:
        shapes, weights = self._shapes(image.shape), _weights(self.name, True, dual, out.dtype)
        if len(shapes) == 1:
            out[...] = image
        for level, shape in enumerate(shapes[1:], 1):
            low = out if level == len(shapes) - 1 else np.empty(shape, out.dtype)
            analyse(image, low, out, *shapes[level - 1], weights)
            image = low
        return out

    def _merge(self, coefficients: np.ndarray, dual: bool, out: np.ndarray) -> np.ndarray:
        shapes, weights = self._shapes(out.shape), _weights(self.name, False, dual, out.dtype)
        if len(shapes) == 1:
            out[...] = coefficients
        low = coefficients
        for level in reversed(range(len(shapes) - 1)):
            # The levels take turns in `out` and a spare array, so that the finest ends in `out`.
            merged = np.empty(shapes[level], out.dtype) if level % 2 else out
            synthesise(low, coefficients, merged, *shapes[level], weights)
            low = merged
        return out


@cache
def _weights(name: str, splitting: bool, dual: bool, dtype: np.dtype) -> np.ndarray:
    """Return filters as `polyphase` takes them. The dual bank's maps are the transposed ones."""
    bank = np.array(pywt.Wavelet(name).filter_bank, dtype)
    taps = (bank[:2, ::-1] if splitting != dual else bank[2:]).reshape(2, -1, 2)
    return np.ascontiguousarray(taps.transpose((1, 0, 2) if splitting else (1, 2, 0)))


@cache
def periodized_wavelets() -> tuple[type[Transform], ...]:
    """Return a transform class for each discrete wavelet of PyWavelets."""
    classes = []
    for name in pywt.wavelist(kind="discrete"):
        wavelet = pywt.Wavelet(name)
        tight = wavelet.orthogonal and name not in _ROUNDS
        members = {
            "name": name,
            "tight": tight,
            "family": name if name in ("haar", "dmey") else f"{wavelet.short_family_name}N",
            "__doc__": f"PyWavelets' {wavelet.family_name} wavelet, periodized"
            f"{' and orthogonal' if tight else ''}.\n\n"
            "The last sample of an odd length joins the low-pass half unchanged.",
        }
        classes.append(type(name, (_Periodized,), members))
    return tuple(classes)
