"""The hooks. They only register classes: no computation passes through one."""

from collections.abc import Iterable

import pluggy

from wavemend.core.component import Component

hookspec = pluggy.HookspecMarker("wavemend")
hookimpl = pluggy.HookimplMarker("wavemend")

Classes = Iterable[type[Component]]


@hookspec
def wavemend_transforms() -> Classes:  # type: ignore[empty-body]
    """Return the `Transform` classes that the plugin offers."""


@hookspec
def wavemend_regularizers() -> Classes:  # type: ignore[empty-body]
    """Return the `Regularizer` classes that the plugin offers."""


@hookspec
def wavemend_solvers() -> Classes:  # type: ignore[empty-body]
    """Return the `Solver` classes that the plugin offers; each is a method."""


@hookspec
def wavemend_formats() -> Classes:  # type: ignore[empty-body]
    """Return the `Format` classes that the plugin offers."""


@hookspec
def wavemend_detectors() -> Classes:  # type: ignore[empty-body]
    """Return the `Detector` classes that the plugin offers."""
