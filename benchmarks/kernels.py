"""The wavelets, the biharmonic fill and the patch filter, each beside a peer."""

import subprocess
import sys
from functools import partial

import numpy as np
import pywt
from skimage.restoration import inpaint_biharmonic
from threadpoolctl import threadpool_limits

import wavemend
from benchmarks.common import best_time, bundled, parser, print_table, psnr
from wavemend.experiments.damage import DamageRecipe
from wavemend_plugins.patch_groups import kernels

WIDE_HOLE = """
import resource, sys, numpy as np, wavemend
from skimage import data
side = int(sys.argv[1])
lost = np.zeros((side, side), bool)
start = side * 162 // 1024
lost[start : side - start, start : side - start] = True
problem = wavemend.Problem.from_pixels(data.retina()[:side, :side], lost)
result = wavemend.solve(problem, "biharmonic")
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
peak *= 1 if sys.platform == "darwin" else 1024
print(f"{'converges' if result.converged else 'does not converge'} in {peak / 1e9:.2f} GB")
"""


def wavelet(name: str, side: int) -> tuple[str, ...]:
    """Time a wavelet's two directions beside PyWavelets, in float32."""
    image = np.random.default_rng(0).random((side, side), np.float32)
    ours = wavemend.get_transform(name, levels=4)
    bank = ("bior4.4", "reflect") if name == "cdf97" else (name, "periodization")
    bands = pywt.wavedec2(image, *bank, level=4)
    forward = best_time(partial(pywt.wavedec2, image, *bank, level=4), 10)
    forward /= best_time(partial(ours.forward, image), 30)
    inverse = best_time(partial(pywt.waverec2, bands, *bank), 10)
    inverse /= best_time(partial(ours.inverse, ours.forward(image)), 30)
    work = f"`{name}` forward and inverse, 4 levels, {side}²"
    return work, "PyWavelets", f"{forward:.1f}× and {inverse:.1f}× faster"


def biharmonic(side: int) -> tuple[str, ...]:
    """Time and score the biharmonic fill beside scikit-image's."""
    image = bundled("camera", side)
    lost = DamageRecipe(pixels=0.5).lost(image.shape)
    ours = partial(wavemend.inpaint, image, lost, method="biharmonic")
    peer = partial(inpaint_biharmonic, image, lost)
    ratio, gap = best_time(peer) / best_time(ours), psnr(image, ours()) - psnr(image, peer())
    work = f"`biharmonic`, {side}², half missing"
    return work, "scikit-image", f"{ratio:.1f}× faster, {gap:+.2f} dB"


def wide_hole(side: int) -> tuple[str, ...]:
    """Measure a whole process's peak memory on one wide hole."""
    command = [sys.executable, "-c", WIDE_HOLE, str(side)]
    outcome = subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()
    hole = side - 2 * (side * 162 // 1024)
    return f"`biharmonic`, {side}² RGB, one {hole}² hole", "", outcome


def patch_filter(side: int) -> tuple[str, ...]:
    """Set the hot kernel's useful arithmetic beside BLAS's matrix product, both on one core."""
    size, count, window = 8, 32, 32
    pixels = np.append(bundled("camera", side) / 255, np.zeros(kernels.slack(side)))
    image, grid = pixels.astype(np.float32), np.arange(0, side - size, 6)
    starts = grid, np.clip(grid - window // 2, 0, side - size + 1 - window)
    leaders, corners = ((each[:, None] * side + each).ravel() for each in starts)
    groups = kernels.match(image, (1, side, side), size, (window,) * 2, leaders, corners, count)
    taper = np.pad(np.ones((size + 1, size), np.float32), ((0, 0), (0, 16 - size)))
    layout, room = (image, np.ones(side**2, bool), side), kernels.shrink_room(1, size, count)
    sums = np.zeros((2, image.size), np.float32)
    seconds = best_time(
        partial(kernels.shrink, *layout, groups, 0.001, 0.0, taper, False, *room, sums), 10
    )
    # Half a Gram matrix, a Cholesky factor and two triangular solves, at two operations a product.
    ours = len(groups) * (3 * count**2 * size**2 + count**3 / 3) / seconds / 1e9
    matrix = np.ones((1536, 1536), np.float32)
    with threadpool_limits(1):
        peak = 2 * 1536**3 / best_time(lambda: matrix @ matrix, 10) / 1e9
    outcome = f"{ours:.0f} of {peak:.0f} GFLOP/s, {ours / peak:.0%}"
    return "`patch-groups` filter, one core", "float32 matrix product", outcome


def main() -> None:
    """Print the table."""
    unit = 128 if parser(__doc__).parse_args().quick else 512
    rows = [wavelet(name, 2 * unit) for name in ("cdf97", "db4", "haar")]
    rows += [biharmonic(unit), wide_hole(2 * unit), patch_filter(unit)]
    print_table("Kernels", ["Work", "Peer", "Measured"], rows)


if __name__ == "__main__":
    main()
