"""A perceptual distance between a fill and the truth, for judging fills and never for making them.

Both images go through the first three stages of a ResNet-18 that was trained on ImageNet. At each
stage the feature vectors are scaled to length 1, and over the hole we take

    ½·√mean‖a − b‖² + √(‖mean a − mean b‖² + ‖std a − std b‖²).

The first term wants the same things in the same places, the second only the same texture. The
distance is the mean over the stages; 0 is identical.
"""

from functools import cache

import numpy as np
from huggingface_hub import hf_hub_download
from safetensors.numpy import load_file
from scipy import ndimage

IMAGENET_MEAN, IMAGENET_STD = (0.485, 0.456, 0.406), (0.229, 0.224, 0.225)


class ResNet:
    """The start of ResNet-18 in NumPy, on arrays shaped (rows, columns, features)."""

    def __init__(self) -> None:
        self.tensors = load_file(hf_hub_download("timm/resnet18.a1_in1k", "model.safetensors"))

    def convolve(self, source: np.ndarray, conv: str, norm: str, stride: int = 1) -> np.ndarray:
        """Apply a convolution with mirrored edges, and its batch normalisation."""
        taps = np.ascontiguousarray(self.tensors[conv + ".weight"].transpose(2, 3, 1, 0))
        (rows, columns), half = source.shape[:2], len(taps) // 2
        padded = np.pad(source, ((half, half), (half, half), (0, 0)), "reflect")
        out = sum(
            padded[y : y + rows : stride, x : x + columns : stride] @ taps[y, x]
            for y, x in np.ndindex(taps.shape[:2])
        )
        mean, variance, gain, bias = (
            self.tensors[f"{norm}.{key}"]
            for key in ("running_mean", "running_var", "weight", "bias")
        )
        return bias + (out - mean) * (gain / np.sqrt(variance + 1e-5))

    def stages(self, rgb: np.ndarray) -> dict[int, np.ndarray]:
        """Return the features of a picture in 0..1, by the pixels that one step of them spans."""
        flow = ((rgb - IMAGENET_MEAN) / IMAGENET_STD).astype(np.float32)
        found = {2: np.maximum(self.convolve(flow, "conv1", "bn1", 2), 0)}
        flow = ndimage.maximum_filter(found[2], 3, axes=(0, 1))[::2, ::2]
        for layer, block in np.ndindex(2, 2):
            name, stride = f"layer{layer + 1}.{block}.", 2 if layer > block else 1
            branch = np.maximum(self.convolve(flow, name + "conv1", name + "bn1", stride), 0)
            if stride > 1:
                flow = self.convolve(flow, name + "downsample.0", name + "downsample.1", stride)
            flow = np.maximum(flow + self.convolve(branch, name + "conv2", name + "bn2"), 0)
            found[4 << layer] = flow
        return found


network = cache(ResNet)


def visibility(fill: np.ndarray, truth: np.ndarray, hole: np.ndarray) -> float:
    """Return the distance over ``hole`` between two RGB pictures, on the truth's range."""
    span = np.percentile(truth, (0.5, 99.5))
    ours, true = (network().stages(np.interp(picture, span, (0, 1))) for picture in (fill, truth))
    distances = []
    for step in ours:
        pair = np.array([stages[step][hole[::step, ::step]] for stages in (ours, true)])
        a, b = pair / (np.linalg.norm(pair, axis=2, keepdims=True) + 1e-9)
        moments = np.r_[a.mean(axis=0) - b.mean(axis=0), a.std(axis=0) - b.std(axis=0)]
        distances.append(np.linalg.norm(a - b) / np.sqrt(len(a)) / 2 + np.linalg.norm(moments))
    return float(np.mean(distances))
