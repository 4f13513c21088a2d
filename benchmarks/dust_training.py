"""Train the network of the detector `dust`, and store its weights in the package. Needs PyTorch.

It learns from simulated dirt on the photographs that ship with scikit-image, PyWavelets and
Matplotlib. `benchmarks.dust` scores it on other photographs, and on other dirt.
"""

import argparse
from collections import deque

import numpy as np
import pywt.data
import torch
from matplotlib import cbook
from PIL import Image
from scipy import ndimage
from skimage import data
from torch.nn import functional

from benchmarks import dirt
from wavemend_plugins.detectors.dust.network import CHANNELS, WEIGHTS, features

SIDE, BATCH = 64, 8
SCALES = (0.4, 0.55, 0.75, 1, 1, 1, 1.4, 2, 3)


class Network(torch.nn.ModuleDict):
    """`wavemend_plugins.detectors.dust.network.log_odds`, in PyTorch."""

    def __init__(self) -> None:
        sizes = {"out": (CHANNELS[0], 1, 1)}
        for level, width in enumerate(CHANNELS):
            sizes[f"in{level}"] = CHANNELS[level - 1] if level else 5, width, 3
            sizes[f"down{level}"] = width, width, 3
            if level + 1 < len(CHANNELS):
                sizes[f"lift{level}"] = CHANNELS[level + 1], width, 1
                sizes[f"up{level}"] = width, width, 3
        super().__init__({k: torch.nn.Conv2d(*s, padding=s[2] // 2) for k, s in sizes.items()})
        for layer in self.values():
            torch.nn.init.kaiming_normal_(layer.weight, nonlinearity="linear")
        torch.nn.init.constant_(self["out"].bias, -4)

    def forward(self, values: torch.Tensor) -> torch.Tensor:
        skips = []
        for level in range(len(CHANNELS)):
            values = self[f"in{level}"](
                functional.avg_pool2d(values, 2) if level else values
            ).relu()
            values = values + self[f"down{level}"](values).relu()
            skips.append(values)
        for level in reversed(range(len(CHANNELS) - 1)):
            lifted = functional.interpolate(self[f"lift{level}"](values), scale_factor=2)
            values = self[f"up{level}"](skips[level] + lifted).relu()
        return self["out"](values)


def photographs() -> list[np.ndarray]:
    """Return each photograph at each scale as (3, rows, columns); scenes count thrice."""
    scenes = [data.astronaut(), data.camera(), data.chelsea(), data.coffee(), data.rocket()]
    scenes += [data.stereo_motorcycle()[0], data.astronaut(), pywt.data.ascent(), pywt.data.aero()]
    scenes.append(np.asarray(Image.open(cbook.get_sample_data("grace_hopper.jpg"))))
    textures = ("brick", "grass", "gravel", "text", "page", "coins", "immunohistochemistry", "moon")
    scaled = []
    for number, photograph in enumerate(scenes + [getattr(data, name)() for name in textures]):
        picture = Image.fromarray(photograph).convert("RGB")
        for scale in SCALES:
            size = [max(round(scale * length), SIDE) for length in picture.size]
            colours = np.asarray(picture.resize(size, Image.Resampling.LANCZOS)).transpose(2, 0, 1)
            scaled += [colours] * (3 if number < len(scenes) else 1)
    return scaled + faces()


def faces() -> list[np.ndarray]:
    """Return faces at many sizes, since eyes and teeth look more like dust than anything else."""
    hopper = Image.open(cbook.get_sample_data("grace_hopper.jpg"))
    portraits = [Image.fromarray(data.astronaut()).crop((160, 50, 290, 180))]
    portraits += [
        hopper.crop((150, 110, 380, 340)),
        Image.fromarray(data.chelsea()[50:270, 120:380]),
    ]
    sizes = [(picture, side) for picture in portraits for side in (64, 70, 80, 95, 115, 140)]
    # Each of these is a mosaic of 25 small faces.
    tiles = np.uint8(255 * data.lfw_subset()[:100]).reshape(4, 5, 5, 25, 25).swapaxes(2, 3)
    mosaics = [Image.fromarray(each.reshape(125, 125)).convert("RGB") for each in tiles]
    sizes += [(picture, side) for picture in mosaics for side in (160, 200, 250, 310, 380)]
    resized = (picture.resize((side, side), Image.Resampling.LANCZOS) for picture, side in sizes)
    return 2 * [np.asarray(picture).transpose(2, 0, 1) for picture in resized]


def clean_patch(random: np.random.Generator, pictures: list[np.ndarray]) -> np.ndarray:
    """Return a patch with other colours, tones and sharpness, from a busy place more often."""
    picture = pictures[random.integers(len(pictures))]
    corners = random.integers(0, np.array(picture.shape[1:]) - SIDE + 1, (random.integers(1, 4), 2))
    patches = [picture[:, row : row + SIDE, column : column + SIDE] for row, column in corners]
    patch = max(patches, key=lambda p: np.diff(p[1, ::4].astype(int)).std()) / np.float32(255)
    patch = np.rot90(
        patch[random.permutation(3), :: random.choice([-1, 1])], random.integers(4), (1, 2)
    )
    if random.random() < 0.5:
        patch = patch[:1] if random.random() < 0.5 else patch.mean(axis=0, keepdims=True)
    if random.random() < 0.25:
        patch = patch + random.uniform(-1, 1.5) * (
            patch - ndimage.gaussian_filter(patch, (0, 1, 1))
        )
    patch = np.clip(patch * random.uniform(0.9, 1.25), 0, 1) ** dirt.between(random, 0.45, 1.7)
    if random.random() < 0.3:  # as if it held the picture's lightest and darkest tones
        patch = (patch - patch.min()) / max(np.ptp(patch), 0.5)
    if random.random() < 0.08:  # the margin of a print, or the edge of the film
        patch = np.rot90(patch, random.integers(4), (1, 2)).copy()
        patch[:, : int(dirt.between(random, 1, 16))] = random.choice([0.02, 0.98])
    if random.random() < 0.5:
        patch = 1 - patch
    black, white = random.uniform(0, 0.3, 2) * (random.random(2) < 0.4)
    return black + (1 - black - white) * patch


def example(random: np.random.Generator, pictures: list, shapes: list) -> tuple[np.ndarray, ...]:
    """Return the input, the labels and the weight of each pixel's loss."""
    clean = clean_patch(random, pictures)
    grain = dirt.mottle(random, clean.shape[1:], random.uniform(0.2, 1))
    grain *= dirt.between(random, 0.002, 0.04) * (random.random() < 0.6)
    beneath = random.random() < 0.5
    scan = clean = clean + grain * beneath
    blur = dirt.between(random, 0.4, 1.4) * (random.random() < 0.55)
    changes = np.zeros((2, SIDE, SIDE), np.float32)
    for polarity in np.flatnonzero(random.random(2) < (0.8, 0.1)):
        pieces = [
            shapes[n] * min(random.uniform(0.4, 1.5), 1)
            for n in random.integers(len(shapes), size=random.integers(1, 5))
        ]
        opacity = ndimage.gaussian_filter(dirt.scatter(random, (SIDE, SIDE), pieces), blur)
        tone = np.abs(1 - polarity - random.exponential(0.04) - random.normal(0, 0.01, len(scan)))
        change = opacity * (tone[:, None, None] - scan)
        scan, changes[polarity] = scan + change, change.mean(axis=0) * (1 - 2 * polarity)
        if random.random() < 0.1:  # a crack casts a shadow
            shadow = np.roll(opacity, random.integers(-2, 3, 2), (0, 1)) * (1 - opacity)
            scan = scan * (1 - random.uniform(0, 0.25) * shadow)
    inputs = features(np.clip(scan + grain * (not beneath), 0, 1))
    labels = changes[:1] > 0.025
    # A miss costs what the dirt changed, and a false mark what a fill would lose of the detail.
    detail = np.abs(clean - ndimage.uniform_filter(clean, (0, 7, 7))).mean(axis=0)
    return inputs, labels, np.where(labels, 0.5 + 8 * changes[:1], 1 + 40 * detail)


@torch.no_grad()
def orthogonal_step(filters: torch.Tensor, momentum: torch.Tensor, rate: float) -> None:
    """Step along the momentum with its singular values evened out, as the optimiser Muon does."""
    momentum.lerp_(filters.grad, 0.05)
    direction = filters.grad.lerp(momentum, 0.95).reshape(len(filters), -1)
    direction = direction / (direction.norm() + 1e-12)
    for _ in range(4):
        gram = direction @ direction.T
        direction = 3.4445 * direction + (2.0315 * gram @ gram - 4.775 * gram) @ direction
    filters.mul_(1 - 0.02 * rate).sub_(direction.view(filters.shape), alpha=rate)


def train(steps: int, further: bool) -> Network:
    random = np.random.default_rng(int(further))
    torch.manual_seed(0)
    pictures, shapes = photographs(), [dirt.shape(random) for _ in range(2500)]
    network = Network().to(memory_format=torch.channels_last)
    if further:
        network.load_state_dict({k: torch.from_numpy(w) for k, w in np.load(WEIGHTS).items()})
    filters = [w for w in network.parameters() if w.ndim == 4 and len(w) > 1]
    others = [w for w in network.parameters() if w.ndim == 1 or len(w) == 1]
    momenta, adam = [torch.zeros_like(w) for w in filters], torch.optim.Adam(others)
    mean_loss, pool = 0.0, deque(maxlen=1500)
    for step in range(1, steps + 1):
        # Making an example takes as long as learning from it, so each is used about four times.
        pool.extend(example(random, pictures, shapes) for _ in range(BATCH // 4))
        batch = zip(*(pool[n] for n in random.integers(len(pool), size=BATCH)), strict=True)
        parts = (torch.from_numpy(np.array(part, np.float32)) for part in batch)
        inputs, labels, weights = (part.rot90(step, (2, 3)) for part in parts)
        odds = network(inputs.contiguous(memory_format=torch.channels_last))
        loss = functional.binary_cross_entropy_with_logits(odds, labels, weights)
        network.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 0.5)
        pace = min(step / 100, 1.01 - step / steps) * (0.5 if further else 1)
        adam.param_groups[0]["lr"] = 0.004 * pace
        adam.step()
        for bank, momentum in zip(filters, momenta, strict=True):
            orthogonal_step(bank, momentum, 0.012 * pace)
        mean_loss += loss.item() / 250
        if step % 250 == 0:
            print(f"step {step}: loss {mean_loss:.4f}", flush=True)
            mean_loss = 0.0
            store(network)
    return network


def store(network: Network) -> None:
    weights = {name: w.contiguous().half().numpy() for name, w in network.state_dict().items()}
    np.savez_compressed(WEIGHTS, **weights)


if __name__ == "__main__":
    flags = argparse.ArgumentParser(description=__doc__)
    flags.add_argument("--steps", type=int, default=12_000)
    flags.add_argument("--further", action="store_true", help="go on from the stored weights")
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    store(train(**vars(flags.parse_args())))
