"""How long napari's event loop stalls during a warm run of the Restore panel.

It needs a display: ``xvfb-run -a python -m benchmarks.gui``. Xvfb draws on the processor, so a
frame takes far longer there than with a graphics card.
"""

import statistics
import threading
import time
from collections.abc import Callable
from typing import Any

import dask.array as da
import napari
import numpy as np
from qtpy.QtCore import QEventLoop, Qt, QTimer
from skimage import data

from benchmarks.common import bundled, folder_images, parser, print_table
from wavemend.experiments.damage import DamageRecipe
from wavemend.gui.panels.damage_picker import Mark


def beats(begin: Callable[[], object], busy: Callable[[], bool], tail: float = 0.3) -> np.ndarray:
    """Return the times at which the event loop was free, from ``begin`` until after ``busy``."""
    loop, timer = QEventLoop(), QTimer()
    times, last_busy = [time.perf_counter()], [time.perf_counter()]

    def beat() -> None:
        times.append(time.perf_counter())
        if len(times) == 2:
            begin()
        if len(times) <= 3 or busy():
            last_busy[0] = times[-1]
        elif times[-1] > last_busy[0] + tail:
            loop.quit()

    timer.setTimerType(Qt.TimerType.PreciseTimer)
    timer.timeout.connect(beat)
    timer.start(2)
    loop.exec()
    timer.stop()
    return np.array(times[1:])


def idle(seconds: float = 0.5) -> None:
    """Let the viewer catch up."""
    beats(lambda: None, lambda: False, seconds)


def longest(times: np.ndarray) -> float:
    """Return the longest stall in milliseconds."""
    return 1000 * float(np.diff(times).max())


def run_stalls(viewer: Any, panel: Any) -> tuple[float, float, float]:
    """Return the stall on pressing Restore, the longest one after it, and the run's seconds."""
    times = beats(panel.restore_button.click, lambda: panel.worker.busy)
    seconds = viewer.layers.pop().metadata["wavemend"]["seconds"]
    idle()
    return longest(times[:2]), longest(times[1:]), seconds


def napari_stalls(viewer: Any, image: np.ndarray) -> tuple[float, float]:
    """Return the stalls of napari alone, in adding such a layer and in giving it new data."""
    adding = beats(lambda: viewer.add_image(image, contrast_limits=(0, 255)), lambda: False)
    updating = beats(lambda: setattr(viewer.layers[-1], "data", image.copy()), lambda: False)
    viewer.layers.pop()
    idle()
    return longest(adding), longest(updating)


def cancel_time(panel: Any) -> float:
    """Return the milliseconds from Cancel, a third into a run, until its thread has ended."""
    beats(panel.restore_button.click, lambda: panel.worker.busy and panel.progress.value() < 333, 0)
    times = beats(
        panel.cancel_button.click,
        lambda: any(thread.name == "wavemend-panel" for thread in threading.enumerate()),
        0,
    )
    return 1000 * float(times[-1] - times[0])


def moving_stalls(viewer: Any, panel: Any, image: np.ndarray) -> list[float]:
    """Return the stall on moving to an unsolved plane of a lazy result, and the wait for it."""
    lost = DamageRecipe(pixels=0.1, scratches=8).lost(image.shape)
    viewer.add_image(da.stack([da.from_array(image * ~lost)] * 8), contrast_limits=(0, 255))
    panel.damage.tick(Mark(viewer.add_labels(lost.astype(np.uint8))))
    panel.methods.method.value = "auto"
    beats(panel.restore_button.click, lambda: panel.worker.busy, 1)
    result = viewer.layers[-1]
    times = beats(lambda: viewer.dims.set_point(0, 7), lambda: not result.loaded, 0)
    return [round(longest(times)), round(1000 * (times[-1] - times[0]))]


def touch_up_seconds(viewer: Any, panel: Any, side: int) -> list[float]:
    """Return the wall and processor seconds of a whole run on a stack, and of one more stroke."""
    random, tissue = np.random.default_rng(0), data.immunohistochemistry()[..., ::2].T
    frames = [tissue[:, t : t + side, 2 * t : 2 * t + side] for t in range(6)]
    stack = random.poisson(4.0 * np.array(frames)).astype(np.uint16)
    viewer.add_image(stack, channel_axis=1)
    mask = panel.damage.mask_layer().data
    mask[random.random(mask.shape) < 0.001] = mask[:, 10:22, 20:50] = 1
    panel.methods.method.value = "auto"

    def timed() -> tuple[float, float]:
        idle()
        began = time.process_time()
        times = beats(panel.restore_button.click, lambda: panel.worker.busy, 0)
        return times[-1] - times[0], time.process_time() - began

    whole, strokes = timed(), []
    for frame in (1, 2, 4):
        mask[frame, side // 2 : side // 2 + 10, 20 * frame : 20 * frame + 70] = 1
        strokes.append(timed())
    viewer.layers.clear()
    return [*whole, *map(statistics.median, zip(*strokes, strict=True))]


def main() -> None:
    """Print the tables."""
    arguments = parser(__doc__).parse_args()
    grey = bundled("camera")
    if arguments.images:
        grey = next(iter(folder_images(arguments.images).values()))
    grey = np.pad(grey, ((0, 2048), (0, 2048)), "symmetric").astype(np.uint8)
    cases = [
        ("512², auto", grey[:512, :512], "auto"),
        ("2048², apdhg", grey[:2048, :2048], "apdhg"),
        ("32 × 512², biharmonic", np.stack([grey[:512, :512]] * 32), "biharmonic"),
    ]
    if arguments.quick:
        cases = [("256², apdhg", grey[:256, :256], "apdhg")]

    viewer = napari.Viewer()
    viewer.window.set_geometry(0, 0, 1366, 768)
    _, panel = viewer.window.add_plugin_dock_widget("wavemend", "Restore")
    rows = []
    for name, image, method in cases:
        lost = DamageRecipe(pixels=0.1, scratches=8).lost(image.shape[-2:])
        viewer.add_image(image * ~lost)
        panel.damage.tick(Mark(viewer.add_labels(lost.astype(np.uint8))))
        panel.methods.method.value = method
        idle(1)
        run_stalls(viewer, panel)
        repeats = range(1 if arguments.quick else 3)
        runs = [(*run_stalls(viewer, panel), *napari_stalls(viewer, image)) for _ in repeats]
        press, during, seconds, adding, updating = map(statistics.median, zip(*runs, strict=True))
        stalls = (during, updating, press, adding, cancel_time(panel))
        rows.append([name, seconds, *map(round, stalls)])
        viewer.layers.clear()
    touching = touch_up_seconds(viewer, panel, 160 if arguments.quick else 362)
    moving = moving_stalls(viewer, panel, cases[0][1])
    viewer.close()
    header = [
        "Case",
        "Run, s",
        "Longest during the run",
        "napari alone, redrawing a layer",
        "On pressing Restore",
        "napari alone, adding a layer",
        "Cancel",
    ]
    print_table("Stalls of napari's event loop in a warm run, in ms", header, rows)
    header = ["Whole run", "Its processor time", "One more stroke", "Its processor time"]
    print_table("Touching up 6 frames of 2 channels with auto, in s", header, [touching])
    header = ["Longest stall", "Until the plane is shown"]
    print_table("Moving to an unsolved plane of a lazy result, in ms", header, [moving])


if __name__ == "__main__":
    main()
