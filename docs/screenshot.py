"""Make images/napari.png: ``xvfb-run -a -s "-screen 0 1366x768x24" python docs/screenshot.py``."""

from pathlib import Path

import napari
from PIL import Image
from qtpy.QtCore import QEventLoop, QTimer

PICTURE = Path(__file__).parent / "images" / "napari.png"


def wait(milliseconds: int) -> None:
    """Let the viewer work for a while."""
    loop = QEventLoop()
    QTimer.singleShot(milliseconds, loop.quit)
    loop.exec()


def main() -> None:
    """Restore the sample, and cut the result to its right half so that the damage shows."""
    viewer = napari.Viewer()
    viewer.window.set_geometry(0, 0, 1366, 768)
    _, panel = viewer.window.add_plugin_dock_widget("wavemend", "Restore")
    _, damage = viewer.open_sample("wavemend", "dead-pixels-and-scratches")
    wait(1000)
    viewer.reset_view()
    # The first run compiles, which would show in the time.
    for _ in range(2):
        panel.restore_button.click()
        while panel.worker.busy:
            wait(100)
    restored = viewer.layers[-1]
    middle = restored.data.shape[1] // 2
    restored.data, restored.translate = restored.data[:, middle:], (0, middle)
    viewer.layers.selection.active = damage
    damage.visible, damage.mode = True, "paint"
    wait(1000)
    PICTURE.parent.mkdir(exist_ok=True)
    Image.fromarray(viewer.window.screenshot(flash=False)).convert("RGB").save(
        PICTURE, optimize=True
    )
    viewer.close()


if __name__ == "__main__":
    main()
