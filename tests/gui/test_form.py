"""The form that is generated from the registry, and how the panel fits a small screen."""

import runpy
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
from qtpy.QtWidgets import QAbstractButton, QComboBox, QLabel

import wavemend
from wavemend.core.method import Traits, fitting_methods, method_options
from wavemend.gui.widgets.controls import text_room
from wavemend.plugin import register, unregister


@pytest.fixture
def form(probe, viewer, panel, picture):
    probe.release.set()
    viewer.add_image(picture[0], name="cells")
    panel.damage.fields["missing_value"].value = "0"
    panel.methods.method.value = "probe"
    return panel.methods.form


@pytest.mark.usefixtures("on_screen")
def test_defaults_survive_the_form(form, probe, restore):
    assert form.fields["rate"].value == "0.0001"
    restore("probe")
    seen = probe.seen
    assert (seen.rate, seen.level, seen.copies, seen.guide) == (1e-4, None, 2000, None)


def test_entries_reach_the_method(form, probe, viewer, restore, run_python, picture):
    form.fields["rate"].value = "2.5e-7"
    form.fields["level"].value = "1234.5"
    form.fields["copies"].value = 54321
    form.fields["guide"].value = viewer.layers["cells"]
    viewer.layers["cells"].name = "renamed"
    restore("probe")
    for _ in ("panel", "copied call"):
        assert (probe.seen.rate, probe.seen.level, probe.seen.copies) == (2.5e-7, 1234.5, 54321)
        np.testing.assert_array_equal(probe.seen.guide, picture[0])
        probe.seen = None
        run_python()


def test_a_bad_entry_is_shown_and_named(form, probe, viewer, panel, press):
    field = form.fields["tolerance"]
    assert not field.native.isVisible()
    field.value = "-1"
    press(panel, panel.restore_button)
    assert "Tolerance must be a number, at least 0, not -1" in panel.message.text()
    assert field.native.isVisible() and field.native.property("tone") == "error"
    assert probe.seen is None and len(viewer.layers) == 1


def test_ranges_tooltips_and_reference(form, panel):
    assert (form.fields["copies"].min, form.fields["copies"].max) == (3, 100_000)
    tip = form.fields["rate"].native.toolTip()
    assert "A &lt;b&gt;small&lt;/b&gt; step." in tip and "above 0 and at most 5000" in tip
    assert panel.methods.summary.text() == "Fills with <i>one</i> grey.\nA. Tester, Probing panels"


@pytest.mark.usefixtures("on_screen")
def test_the_example_plugin_needs_no_gui_code(viewer, dock, press, picture):
    source = Path(__file__).resolve().parents[2] / "plugins" / "example" / "wavemend_example.py"
    solver = runpy.run_path(str(source))["FourierThresholding"]
    if solver.name not in fitting_methods(Traits()):
        register(solver)
    try:
        viewer.add_image(picture[0])
        panel = dock("Restore")
        panel.damage.fields["missing_value"].value = "0"
        panel.methods.method.value = solver.name
        block = panel.methods.form.fields["block"]
        assert (block.value, block.min, block.max) == (24, 2, 512)
        assert "The side of a block" in block.native.toolTip()
        block.value = 16
        expected = wavemend.inpaint(*picture, method=solver.name, block=16)
        np.testing.assert_array_equal(press(panel, panel.restore_button).data, expected)
    finally:
        unregister(solver)


def test_only_what_fits_is_offered(probe, viewer, panel):
    viewer.add_image(np.zeros((6, 8, 8)))
    methods = panel.methods
    methods.method.value = "apdhg"
    assert {"tv", "frame-l1"} <= set(methods.regularizer.values)
    methods.method.value = "probe"
    panel.third_axis.value = 0
    assert "probe" not in methods.method.values and methods.method.value == "auto"
    methods.method.value = "apdhg"
    assert "tv" in methods.regularizer.values and "frame-l1" not in methods.regularizer.values


def test_methods_are_grouped_by_paper(viewer, panel, picture):
    viewer.add_image(picture[0])
    choice, groups, heading = panel.methods.method, {}, ""
    for index in range(choice.count()):
        if choice.model().item(index).isEnabled():
            groups.setdefault(heading, []).append(choice.itemText(index).strip())
        else:
            heading = choice.itemText(index)
    assert groups[""][0] == "auto" and "biharmonic" in groups[""]
    haar = groups["Chan, Setzer and Steidl, Inpainting by Flexible Haar-Wavelet Shrinkage"]
    assert haar == ["eed", "eed-frozen", "framelet-shrinkage", "haar-shrinkage", "oriented-haar"]


def test_another_regularizer_brings_its_options(viewer, panel, picture):
    viewer.add_image(picture[0])
    methods = panel.methods
    methods.method.value = "apdhg"
    methods.form.fields["max_iterations"].value = 7
    methods.regularizer.value = "frame-l1"
    methods.form.fields["frame"].value = "undecimated-haar"
    assert methods.keywords() == {
        "method": "apdhg",
        "regularizer": "frame-l1",
        "max_iterations": 7,
        "frame": "undecimated-haar",
    }


def cut_off(panel):
    """Return the texts that do not fit their widget, or whose widget sticks out of the panel."""
    texts = []
    for widget in panel.findChildren((QLabel, QAbstractButton)):
        if not (widget.isVisible() and widget.text()):
            continue
        if isinstance(widget, QLabel) and widget.wordWrap():
            fits = widget.heightForWidth(widget.width()) <= widget.height()
        else:
            fits = widget.sizeHint().width() <= widget.width()
        if not fits or widget.mapTo(panel, widget.rect().topRight()).x() > panel.width():
            texts.append(widget.text())
    for box in panel.findChildren(QComboBox):
        wide = box.fontMetrics().horizontalAdvance(box.currentText()) > text_room(box)
        if box.isVisible() and wide and "long name" not in box.currentText():
            texts.append(box.currentText())
    view = panel.scroller
    return texts + (["the steps"] if view.widget().width() > view.viewport().width() else [])


@pytest.mark.usefixtures("on_screen")
def test_every_form_fits_a_small_screen(viewer, panel, qtbot):
    viewer.add_image(da.zeros((6, 8, 8)), name="a very long name " * 10)
    panel.damage.paint_button.click()
    qtbot.waitUntil(panel.damage.share.isVisible)
    qtbot.waitUntil(lambda: not panel.scroller.verticalScrollBar().isVisible())
    panel.methods.form.fold.click()
    panel.damage.fields["missing_value"].value = "0"
    for name in fitting_methods(Traits()):
        panel.methods.method.value = name
        assert set(panel.methods.form.fields) == {*method_options(name), "noise"}
        assert panel.methods.keywords() == {"method": name}
        in_sight = [key for key, spec in panel.methods.form.specs.items() if not spec.advanced]
        assert in_sight[:3] == ["uncertainty", "texture", "seed"]
        qtbot.waitUntil(lambda: not cut_off(panel))
        assert viewer.window.geometry()[2:] == (1366, 768)
        assert panel.width() < 360
        assert panel.restore_button.visibleRegion().boundingRect() == panel.restore_button.rect()
