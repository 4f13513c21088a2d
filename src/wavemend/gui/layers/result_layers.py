"""The layers that a run fills, from its first picture to its last."""

import weakref
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from napari.settings import get_settings
from napari.utils.colormaps import Colormap, ensure_colormap

from wavemend.arrays.boxes import Box, corner
from wavemend.gui.layers.channels import channel_names
from wavemend.gui.layers.placing import appearance, image_looks, placement, to_world
from wavemend.gui.layers.records import record, record_of

if TYPE_CHECKING:
    from wavemend.gui.running.tasks import Restoration

_SEE_THROUGH = ("additive", "minimum", "multiplicative")
_NO_EVIDENCE = (0.6, 0.6, 0.6, 1.0)
#: For each layer that the next run updates: its source, and its role. This outlasts the panel.
_ORIGINS: "weakref.WeakKeyDictionary[Any, tuple[weakref.ref[Any], str]]" = (
    weakref.WeakKeyDictionary()
)


class ResultLayers:
    """The one result of an image: a layer over each of its ``sources``, and displayed like it.

    With a ``view`` it is a preview of that box of them.
    """

    def __init__(self, viewer: Any, sources: Mapping[int, Any], view: Box | None = None) -> None:
        self.viewer, self.sources, self.view = viewer, sources, view
        self._role = "restored" if view is None else "preview"
        #: What the layers held before this run.
        self._before = {layer: layer.data for layer in self.layers}

    @property
    def layers(self) -> list[Any]:
        """Those of its layers that are in the viewer."""
        found = (self._find(source, self._role) for source in self.sources.values())
        return [layer for layer in found if layer is not None]

    @property
    def restoration(self) -> "Restoration | None":
        """The run that the layers show."""
        return next((record_of(layer).get("run") for layer in self.layers), None)

    def show(self, arrays: Sequence[Any]) -> None:
        """Display an array for each channel, or a list of them as a pyramid."""
        for channel, source in self.sources.items():
            data, layer = arrays[channel], self._find(source, self._role)
            if layer is not None and not self._suits(layer, source, data):
                remove_layers(self.viewer, [layer])
                layer = None
            if layer is not None:
                layer.data = data
                continue
            # Coefficients say nothing about how their image should look.
            wavelet = "transform" in record_of(source)
            looks = image_looks(data, source.rgb) if wavelet else appearance(source)
            if self.view is not None and not self.layers:
                looks["blending"] = "translucent_no_depth"  # so that it covers the source
            layer = self._add(source, self._role, data, looks)
            if not wavelet:
                layer.contrast_limits_range = source.contrast_limits_range

    def finish(self, run: "Restoration") -> None:
        """Display a finished run, and record how it came about."""
        shown, result = run.shown, run.result
        lazy = not isinstance(result.image, np.ndarray)
        if lazy:
            draw_in_background()
        self.show([levels if len(levels) > 1 else levels[0] for levels in shown.views])
        masks = shown.apart(result.filled)
        for channel, source in self.sources.items():
            layer = self._find(source, self._role)
            layer.metadata = layer.metadata | record(
                **({"channel": channel} if len(masks) > 1 else {}),
                **self._origin(source, self._role),
                run=run,
                arrangement=shown,
                settings=result.settings,
                mask=masks[channel],
                seconds=None if lazy else result.seconds,
                estimated_error=result.estimated_error,
                converged=result.converged,
            )
            layer.visible = True
        self._show_uncertainty(run)

    def revert(self) -> None:
        """Undo what a run that did not finish has shown."""
        remove_layers(self.viewer, [layer for layer in self.layers if layer not in self._before])
        for layer in self.layers:
            if layer.data is not self._before[layer]:
                layer.data = self._before[layer]

    def keep_copy(self) -> str:
        """Add hidden layers that later runs leave alone, and return the first one's name."""
        # Layers are the channels of one image if they share their arrangement.
        copies, own = [], {"arrangement": replace(record_of(self.layers[0])["arrangement"])}
        for layer in self.layers:
            data, state, kind = layer.as_layer_data_tuple()
            state |= {"name": f"{layer.name} copy", "visible": False}
            state |= {"metadata": record(**record_of(layer) | own)}
            copies.append(layer.create(data, state, kind))
            self.viewer.layers.insert(self.viewer.layers.index(layer), copies[-1])
        self.viewer.layers.selection.active = self.layers[-1]
        return str(copies[0].name)

    def _show_uncertainty(self, run: "Restoration") -> None:
        """Give each channel a layer. One is in sight at first, as they would hide each other."""
        role = "uncertainty" if self.view is None else "preview uncertainty"
        shown, names = replace(run.shown, rgb=False), channel_names(dict(self.sources))
        levels = [shown.apart(bars) for bars in run.uncertainty]
        ramp = ensure_colormap("plasma").colors
        colours = Colormap(ramp, name="uncertainty", low_color=(0, 0, 0, 0), nan_color=_NO_EVIDENCE)
        for number, channel in enumerate(names or self.sources):
            source = self.sources.get(channel, self.sources.get(0))
            own = f"{names[channel]} {role}" if source.rgb else role
            data = [each[channel] for each in levels]
            data = data[0] if len(data) == 1 else data
            layer = self._find(source, own)
            if layer is not None and not (levels and self._suits(layer, source, data)):
                remove_layers(self.viewer, [layer])
                layer = None
            if levels and layer is None:
                looks = {"rgb": False, "colormap": colours, "contrast_limits": (0, 1)}
                layer = self._add(source, own, data, looks, visible=not number)
                layer.colorbar.visible = True
            elif levels:
                layer.data = data
            if levels:
                layer.contrast_limits = (0, run.ceilings[channel] or 1.0)

    def _add(
        self, source: Any, role: str, data: Any, looks: dict[str, Any], visible: bool = True
    ) -> Any:
        wavelet = "transform" in record_of(source)
        layer = self.viewer.add_image(
            data,
            name=f"{source.name.removesuffix(' coefficients' * wavelet)} {role}",
            multiscale=isinstance(data, list),
            metadata=record(**self._origin(source, role)),
            # A visible layer would read its first plane, wherever the sliders stand.
            visible=False,
            **placement(source, None if self.view is None else corner(self.view)),
            **looks,
        )
        if role == "restored":
            turn = partial(_take_turns, weakref.ref(layer), weakref.ref(source))
            layer.events.visible.connect(turn)
            self.viewer.layers.events.removed.connect(turn)
        layer.visible, _ORIGINS[layer] = visible, (weakref.ref(source), role)
        return layer

    def _origin(self, source: Any, role: str) -> dict[str, Any]:
        return {"source": source.name, "preview": self.view is not None, "role": role}

    def _find(self, source: Any, role: str) -> Any:
        origin = (weakref.ref(source), role)
        return next((layer for layer in self.viewer.layers if _ORIGINS.get(layer) == origin), None)

    def _suits(self, layer: Any, source: Any, data: Any) -> bool:
        """Whether a layer can be updated; the source may have been moved or replaced since."""
        several = isinstance(data, list)
        alike = (
            layer.multiscale == several and layer.data.shape == (data[0] if several else data).shape
        )
        return alike and (self.view is not None or np.allclose(to_world(layer), to_world(source)))


def remove_layers(viewer: Any, layers: Iterable[Any]) -> None:
    """Take layers out of the viewer, where they are in it."""
    present = [layer for layer in layers if layer is not None and layer in viewer.layers]
    if present:  # after a batch, even an empty one, napari stalls to collect garbage
        with viewer.layers.batched_update():
            for layer in present:
                viewer.layers.remove(layer)


def draw_in_background() -> None:
    """Turn on napari's asynchronous rendering until it closes, leaving the saved settings alone."""
    settings = get_settings()
    if not settings.experimental.async_:
        # napari does not save what it takes to come from the environment.
        settings.env_settings.setdefault("experimental", {})["async_"] = True
        settings.experimental.async_ = True


def _take_turns(result: "weakref.ref[Any]", original: "weakref.ref[Any]", event: Any) -> None:
    """Show a source that would shine through its result only while that is hidden or gone."""
    layer: Any = result()
    source: Any = original()
    if None not in (layer, source) and (layer.blending in _SEE_THROUGH or layer.opacity < 1):
        if event.type == "visible":
            source.visible = not layer.visible
        elif event.value is layer:
            source.visible = True
