from docs import python_reference
from docs.make_reference import PAGE, render
from wavemend.plugin import Solver, register, unregister


def test_the_reference_is_current():
    assert PAGE.read_text(encoding="utf-8") == render(), "run: python -m docs.make_reference"


def test_the_python_reference_is_current_and_describes_every_name():
    page = python_reference.PAGE.read_text(encoding="utf-8")
    assert page == python_reference.render(), "run: python -m docs.make_reference"
    for module in python_reference.MODULES:
        for name in module.__all__:
            assert f"### `{name}`\n" in page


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
