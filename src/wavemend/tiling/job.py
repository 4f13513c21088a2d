"""A large problem as a set of tiles, any of which can be solved alone and anywhere."""

import math
import socket
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from wavemend.arrays.boxes import Box, Grid, Index, grown, whole, within
from wavemend.arrays.cache import Cache
from wavemend.core.errors import InputError
from wavemend.core.layout import Layout
from wavemend.core.method import Method, Traits, choose_method
from wavemend.core.options import option_values
from wavemend.core.plan import Plan, make_plan
from wavemend.core.problem import Problem
from wavemend.core.registry import UNPACKAGED, registry
from wavemend.core.transform import Transform
from wavemend.tiling.bands import Window
from wavemend.tiling.coefficients import CoefficientPlane, image_dtype, read_window
from wavemend.tiling.inputs import Inputs
from wavemend.tiling.outcome import Outcome, Report, known, wanted
from wavemend.tiling.pixels import PixelPlane
from wavemend.tiling.sampling import nothing_known, sample_plan
from wavemend.tiling.sources import Source, array_box


class Job:
    """The inputs, the method and the tiles of one run. It pickles, to reach other processes."""

    def __init__(self, inputs: Inputs, method: Method, side: int) -> None:
        self.layout, self.noise, self.spacing = inputs.layout, inputs.noise, inputs.spacing
        self.shape = inputs.plane_shape
        self.side = side
        self.grid = Grid.regular(self.shape, side)
        #: Whether each plane is a single tile, and so settles its plan while it is solved.
        self.untiled = math.prod(self.grid.counts) == 1
        dtype = np.dtype(inputs.arrays["image"].dtype)
        self.dtype = dtype if inputs.transform is None else image_dtype(dtype)
        self._sources = {
            name: Source(array, self.layout, side, name) for name, array in inputs.arrays.items()
        }
        self._marking = inputs.marking
        self._method = method.solver.name, method.options
        self._transform: Any = inputs.transform
        components = {"solver": method.solver, "regularizer": method.regularizer}
        transform = inputs.transform
        if transform and registry().components("transform").get(transform.name) is type(transform):
            # By name, so that a worker without its plugin can say so, and not fail to unpickle.
            self._transform = transform.name, option_values(transform.options)
            components["transform"] = type(transform)  # type: ignore[assignment]
        #: The plugin of each component that the job uses, by its kind and name.
        self.plugins = {
            (kind, component.name): registry().plugin_of(kind, component.name)
            for kind, component in components.items()
            if component is not None
        }
        self._planes: Cache[PixelPlane | CoefficientPlane] = Cache(4)

    def __getstate__(self) -> dict[str, Any]:
        return {k: v for k, v in vars(self).items() if k not in ("method", "transform")}

    @cached_property
    def transform(self) -> Transform | None:
        """The transform of the coefficients, or None for pixels."""
        check_plugins(self.plugins)
        if not isinstance(self._transform, tuple):
            return self._transform
        return registry().get("transform", self._transform[0])(**self._transform[1])

    @cached_property
    def method(self) -> Method:
        """The method, as this process has it."""
        return choose_method(*self._method, Traits.of(self))

    @property
    def chunks(self) -> tuple[int, ...]:
        """The shape of the first tile in the whole array."""
        box = self.place((0,) * len(self.layout.plane_axes), (0,) * len(self.shape))
        return tuple(part.stop for part in box)

    @property
    def count(self) -> int:
        """The number of tiles in all planes."""
        planes = (self.layout.shape[axis] for axis in self.layout.plane_axes)
        return math.prod((*planes, *self.grid.counts))

    def place(self, plane: Index, tile: Index) -> Box:
        """Return a tile's box in the whole array."""
        return array_box(self.layout, plane, self.grid.box(tile))

    def arranged(self, values: np.ndarray) -> np.ndarray:
        """Return a tile (channels, *spatial) with the axes of the whole array."""
        layout = self.layout
        channels = () if layout.channel_axis is None else (layout.channel_axis,)
        order = (*layout.plane_axes, *channels, *sorted(layout.axes))
        values = (values if channels else values[0])[(None,) * len(layout.plane_axes)]
        return np.array(values.transpose(np.argsort(order)), order="C")

    def read(self, plane: Index, box: Box) -> Problem:
        """Return a box of one plane's samples, as a problem without a transform."""
        part = {
            name: self.layout.view(values)[(0,) * len(plane)]
            for name, values in self._read_arrays(plane, box).items()
        }
        image = part["image"]
        if "lower limit" in part:
            return Problem(
                samples=image,
                lost=part["mask"],
                layout=Layout(image.shape, 0, (1, 2)),
                bounds=(part["lower limit"], part["upper limit"]),
            )
        return Problem.from_pixels(
            image,
            part.get("mask"),
            noise=self.noise,
            channel_axis=0,
            axes=range(1, image.ndim),
            ignore=part.get("ignore mask"),
            spacing=self.spacing,
        )

    def window(self, plane: Index, box: Box) -> Problem:
        """Return the problem of a box of one plane's image, without any margin."""
        if self.transform is None:
            return self.read(plane, box)
        if box == whole(self.shape):
            return replace(self.read(plane, box), transform=self.transform)
        window = Window(self.transform, self.shape, box, 0)
        return read_window(partial(self.read, plane), window, self.transform)

    def plan(self, plane: Index, thorough: bool = False) -> Plan | None:
        """Settle what all tiles of a plane share; None if it is one tile, or wholly ignored."""
        if self.untiled:
            return None
        step = 1 if self.transform is None else 2 ** self.transform.bands(self.shape)[0].level
        with _naming(plane):
            return sample_plan(partial(self.window, plane), self.shape, step, self.method, thorough)

    def solve(
        self, plane: Index, tile: Index, plan: Plan | None, report: Report | None = None
    ) -> Outcome:
        """Solve a tile. Its values are pixels, unless `synthesise` has yet to make them."""
        with _naming(plane):
            if self.untiled:
                return self._solve_whole(plane, report)
            if plan is None:
                return Outcome(self.read(plane, self.grid.box(tile)).samples)
            solver = self._planes.get(plane, partial(self._solver, plane, plan))
            return solver.restore(self.grid.box(tile), report)

    def neighbours(self, tile: Index) -> list[Index]:
        """Return the tiles whose coefficients make up the pixels of ``tile``."""
        boxes = self._synthesis_window(tile).boxes()
        return sorted({index for box in boxes for index in self.grid.touching(box)})

    def synthesise(self, tile: Index, restored: Callable[[Box], np.ndarray]) -> np.ndarray:
        """Return a tile's pixels, given any box of its plane's restored coefficients."""
        assert self.transform is not None
        window = self._synthesis_window(tile)
        return self.transform.inverse(window.gather(restored))[:, *window.inner]

    def _read_arrays(self, plane: Index, box: Box) -> dict[str, np.ndarray]:
        wide = box if self._marking is None else grown(box, self._marking.halo, self.shape)
        part = {name: source.read(plane, wide) for name, source in self._sources.items()}
        if self._marking is None:
            return part
        part["mask"] = self._marking(part["image"], part.get("mask"), part.get("ignore mask"))
        inner = within(array_box(self.layout, plane, box), array_box(self.layout, plane, wide))
        return {name: values[inner] for name, values in part.items()}

    def _synthesis_window(self, tile: Index) -> Window:
        assert self.transform is not None
        return Window(self.transform, self.shape, self.grid.box(tile), self.transform.reach)

    def _solver(self, plane: Index, plan: Plan) -> PixelPlane | CoefficientPlane:
        read = partial(self.read, plane)
        reach = choose_method(plan.method, plan.options, Traits.of(self)).reach
        if self.transform is None:
            return PixelPlane(read, self.shape, plan, reach, self.side)
        return CoefficientPlane(read, self.shape, self.transform, plan, reach, self.side)

    def _solve_whole(self, plane: Index, report: Report | None) -> Outcome:
        problem = self.window(plane, whole(self.shape))
        if not wanted(problem).any():
            transform, samples = self.transform, problem.samples
            return Outcome(samples if transform is None else transform.inverse(samples))
        if not known(problem).any():
            raise nothing_known(problem)
        plan = make_plan([problem], self.method)
        outcome = Outcome(None, int(np.count_nonzero(problem.unknown)), plan)
        outcome.values = outcome.solve(problem, plan, report=report)
        return outcome


def check_plugins(plugins: dict[tuple[str, str], str]) -> None:
    """Raise `InputError` if this process lacks one of a job's `plugins`."""
    for (kind, name), plugin in plugins.items():
        if name in registry().components(kind):
            continue
        what = f"{'method' if kind == 'solver' else kind} {name!r}"
        start = f"A worker on {socket.gethostname()} lacks the"
        if plugin == UNPACKAGED:
            raise InputError(
                f"{start} {what}, which was registered in the calling process only. Install "
                "it as a plugin on every worker, or compute with threads."
            )
        reasons = "".join(
            f" It failed to load there: {failure.reason}"
            for failure in registry().failures
            if failure.plugin == plugin
        )
        raise InputError(
            f"{start} plugin {plugin!r}, which offers the {what}. Install it on every worker "
            f"and restart them.{reasons}"
        )


@contextmanager
def _naming(plane: Index) -> Iterator[None]:
    """Say in which plane of a stack an `InputError` arose."""
    try:
        yield
    except InputError as error:
        if not plane:
            raise
        raise InputError(f"In plane {', '.join(map(str, plane))}: {error}") from None
