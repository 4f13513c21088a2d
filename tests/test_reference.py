import inspect
import re
from importlib import import_module

from docs.make_reference import PAGE, render
from wavemend.plugin import Solver, register, unregister


def test_the_reference_is_current():
    assert PAGE.read_text(encoding="utf-8") == render(), "run: python -m docs.make_reference"


def test_the_python_reference_leaves_out_only_names_that_another_module_shows():
    page = PAGE.with_name("python.md").read_text(encoding="utf-8")
    shown, public = set(), set()
    for module, excluded in re.findall(r"automodule:: (\S+)\n(?: +:exclude-members: (.*))?", page):
        names = set(import_module(module).__all__)
        for name in names:
            value = getattr(import_module(module), name)
            # Only classes and functions have docstrings, so the page itself describes the rest.
            assert inspect.isclass(value) or inspect.isfunction(value) or f":: {name}\n" in page
        public |= names
        shown |= names - set(excluded.split(", "))
    assert shown == public >= {"restore", "Solver", "check_solver", "Damage"}


def test_it_shows_built_in_options_and_no_other_plugins():
    @register
    class Stranger(Solver):
        name = "stranger"

        def iterate(self, problem, regularizer):
            yield problem.start()

    try:
        page = render()
    finally:
        unregister(Stranger)
    assert "stranger" not in page
    assert "| `ratio` | `11` |" in page.split("### `jlisd`")[1].split("###")[0]
    assert "`frame_levels=1`" in page.split("### `oriented-haar`")[2].split("###")[0]
