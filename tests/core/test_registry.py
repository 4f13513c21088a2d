import sys
import types
from importlib.metadata import EntryPoint

import pytest

import wavemend
from wavemend.core.registry import Registry, registry
from wavemend.plugin import Solver, hookimpl


def solver_named(text):
    class Still(Solver):
        name = text

        def iterate(self, problem, regularizer):
            yield problem.start()

    return Still


@pytest.fixture
def plugin(monkeypatch):
    def make(name, solvers):
        module = types.ModuleType(name)
        module.wavemend_solvers = hookimpl(lambda: solvers())
        monkeypatch.setitem(sys.modules, name, module)
        return EntryPoint(name, name, "wavemend")

    return make


def test_every_built_in_plugin_loads():
    assert registry().failures == []
    assert registry().plugin_of("solver", "auto") == "auto"


def test_broken_plugins_are_reported_and_do_not_stop_the_others(plugin):
    points = [
        EntryPoint("absent", "no_such_module", "wavemend"),
        plugin("raising", lambda: 1 / 0),
        plugin("careless", lambda: [int, solver_named("kept")]),
    ]
    found = Registry(points)
    assert list(found.components("solver")) == ["kept"]
    assert [failure.plugin for failure in found.failures] == ["absent", "raising", "careless"]
    with pytest.raises(wavemend.InputError, match="no_such_module"):
        found.get("solver", "wanted")


@pytest.mark.parametrize(
    ("hook", "mark", "reason"),
    [
        ("wavemend_solver", hookimpl, "Did you mean 'wavemend_solvers'"),
        ("wavemend_solvers", lambda function: function, "needs the decorator"),
        ("solvers", lambda function: function, "has no hook"),
    ],
)
def test_a_hook_that_would_never_be_called_is_reported(hook, mark, reason):
    module = types.ModuleType("typo")
    setattr(module, hook, mark(lambda: [solver_named("lost")]))
    found = Registry()
    found.add_plugin(module, "typo")
    assert reason in found.failures[0].reason


def test_a_method_with_the_wrong_signature_is_not_listed(plugin):
    class Short(solver_named("short")):
        def iterate(self, problem):
            yield problem.start()

    found = Registry([plugin("short", lambda: [Short])])
    assert found.components("solver") == {}
    assert "iterate must take (self, problem, regularizer)" in found.failures[0].reason


def test_a_clash_names_both_plugins(plugin):
    found = Registry([plugin(name, lambda: [solver_named("same")]) for name in ("one", "two")])
    assert "'one' and 'two'" in found.failures[0].reason
    assert found.plugin_of("solver", "same") == "one"


def test_an_unknown_name_suggests_the_nearest():
    with pytest.raises(wavemend.InputError, match="Did you mean 'cdf97'"):
        wavemend.get_transform("cdf79")
