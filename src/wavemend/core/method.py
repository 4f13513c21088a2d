"""From a method's name and keywords to checked components that fit the problem."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, Literal, NamedTuple

from wavemend.core import texture
from wavemend.core.errors import InputError
from wavemend.core.options import (
    Options,
    OptionSpec,
    SolverOptions,
    option,
    option_specs,
    option_values,
    refuse_unknown,
)
from wavemend.core.registry import registry
from wavemend.core.regularizer import Regularizer
from wavemend.core.scaled import ScaledProblem
from wavemend.core.solver import Settlement, Solver


class Stages(Options):
    """The options of the stages that run around any solver."""

    texture: Literal["none", "grain", "copy"] = option(
        "none",
        "What is added to the prediction: grain is noise like that around the hole; copy "
        "continues texture from elsewhere in the image.",
    )
    seed: int = option(0, "The same seed gives the same texture.", minimum=0, advanced=True)
    uncertainty: bool = option(
        False, "Also give each filled pixel an error bar; 95% lie within twice theirs of the truth."
    )


class Traits(NamedTuple):
    """What decides whether a method fits a problem."""

    domain: str = "pixels"
    dimensions: int = 2
    orthogonal: bool = True

    @classmethod
    def of(cls, problem: Any) -> "Traits":
        """Return the traits of a `Problem` or a `ScaledProblem`."""
        if problem.transform is None:
            return cls("pixels", len(problem.spacing))
        return cls("coefficients", 2, problem.transform.tight)


@dataclass(frozen=True)
class Method:
    """A solver and a regularizer, each with checked options."""

    solver: type[Solver]
    solver_options: Any
    regularizer: type[Regularizer] | None
    regularizer_options: Any
    stages: Stages

    @cached_property
    def reach(self) -> int:
        """How far from a hole known pixels still affect its fill."""
        own = self.solver(self.solver_options).effective_reach()
        finisher = texture.solver_of(self.stages.texture)
        return max(
            own + (self.regularizer.reach if self.regularizer else 0),
            finisher.reach if finisher else 0,
        )

    def settle(self, samples: Sequence[ScaledProblem]) -> Settlement:
        """Return what the solver settles, with values only for options that were left at None."""
        settlement = self.solver(self.solver_options).settle(samples)
        open_options = {key for key, value in self.options.items() if value is None}
        settled = {key: value for key, value in settlement.options.items() if key in open_options}
        return replace(settlement, options=settled)

    def common(self, name: str) -> Any:
        """Return an option that the driver applies for every solver, such as ``start``.

        It is None for a solver that gives the name a meaning of its own.
        """
        return getattr(self.solver_options, name) if _is_common(self.solver, name) else None

    @cached_property
    def options(self) -> dict[str, Any]:
        """Every keyword that selects this method again, beside its name."""
        own = self.solving_options
        return own | {key: v for key, v in option_values(self.stages).items() if key not in own}

    @cached_property
    def solving_options(self) -> dict[str, Any]:
        """The keywords of the solver and its regularizer alone."""
        values = option_values(self.solver_options)
        if self.regularizer is None:
            return values
        own = option_values(self.regularizer_options)
        values = {key: values[key] for key in _solver_specs(self.solver, self.regularizer)}
        return {"regularizer": self.regularizer.name, **own, **values}


def fitting_regularizers(solver: type[Solver], traits: Traits) -> list[str]:
    """Return the names of the regularizers that ``solver`` can use on such a problem."""
    return [
        name
        for name, regularizer in registry().components("regularizer").items()
        if solver.regularizer is not None
        and issubclass(regularizer, solver.needs)
        and traits.dimensions in regularizer.dimensions
    ]


def fitting_methods(traits: Traits) -> list[str]:
    """Return the names of the methods that fit such a problem with their default regularizer."""
    return [
        name
        for name, solver in registry().components("solver").items()
        if _mismatch(solver, traits) is None
        and solver.regularizer in (None, *fitting_regularizers(solver, traits))
    ]


def method_options(name: str, regularizer: str | None = None) -> dict[str, OptionSpec]:
    """Describe the options of a method, of its regularizer and of the stages, in that order."""
    solver = registry().get("solver", name)
    specs = dict(option_specs(solver.Options))
    if solver.regularizer is not None:
        prior = registry().get("regularizer", regularizer or solver.regularizer)
        specs = _solver_specs(solver, prior)
        for key, spec in option_specs(prior.Options).items():
            default = _regularizer_defaults(solver, prior).get(key, spec.default)
            specs.setdefault(key, OptionSpec(**{**vars(spec), "default": default}))
    return specs | {key: spec for key, spec in option_specs(Stages).items() if key not in specs}


def parse_options(name: str, texts: Mapping[str, str]) -> dict[str, Any]:
    """Return the keywords that typed ``key=value`` pairs stand for, or raise `InputError`."""
    specs = method_options(name, texts.get("regularizer"))
    _refuse_unknown(registry().get("solver", name), texts, specs)
    return {key: specs[key].parse(text) if key in specs else text for key, text in texts.items()}


def check_options(name: str, options: Mapping[str, Any]) -> None:
    """Raise `InputError` for a method or an option that is wrong whatever the image."""
    specs = method_options(name, options.get("regularizer"))
    _refuse_unknown(registry().get("solver", name), options, specs)
    for key in options.keys() & specs.keys():
        for value in options[key] if isinstance(options[key], list) else [options[key]]:
            specs[key].check(value)


def choose_method(name: str, options: Mapping[str, Any], traits: Traits) -> Method:
    """Look up a method, check that it fits, and share ``options`` out among its components."""
    # A stack of small frames asks for the same few methods many thousands of times.
    typed: Any = tuple((key, type(value), value) for key, value in options.items())
    try:
        hash((name, typed))
    except TypeError:
        return _choose(name, options, traits)
    installed = registry()
    return _remembered(name, typed, traits, installed, installed.changes)


@lru_cache(256)
def _remembered(
    name: str, typed: tuple[Any, ...], traits: Traits, *registry_state: object
) -> Method:
    return _choose(name, {key: value for key, _, value in typed}, traits)


def _choose(name: str, options: Mapping[str, Any], traits: Traits) -> Method:
    solver = registry().get("solver", name)
    if reason := _mismatch(solver, traits):
        raise InputError(f"Method {name!r} {reason}. {_alternatives(traits)}")
    given = {key: value for key, value in options.items() if (key, value is None) != _NO_CHOICE}
    specs = method_options(name, given.get("regularizer"))
    _refuse_unknown(solver, given, specs)
    stages = _take_stages(given, specs)
    if solver.regularizer is None:
        return Method(solver, solver.Options(**given), None, None, stages)
    prior = registry().get("regularizer", given.pop("regularizer", solver.regularizer))
    own = {key: given.pop(key) for key in _solver_specs(solver, prior) if key in given}
    fitting = fitting_regularizers(solver, traits)
    if prior.name not in fitting:
        raise InputError(
            f"Method {name!r} cannot use regularizer {prior.name!r} on this {traits.dimensions}-D "
            f"problem. Regularizers that fit: {', '.join(fitting) or 'none'}. "
            + _alternatives(traits)
        )
    prior_options = prior.Options(**{**_regularizer_defaults(solver, prior), **given})
    return Method(solver, solver.Options(**own), prior, prior_options, stages)


def _take_stages(given: dict[str, Any], specs: Mapping[str, OptionSpec]) -> Stages:
    """Take the stages' keywords out of ``given``. One that a component declares stays there.

    The stages still follow such an option if it is of their kind, but add no second texture.
    """
    values = {}
    for key, spec in option_specs(Stages).items():
        if specs[key] is spec:
            values[key] = given.pop(key, spec.default)
        elif spec.choices is None and specs[key].kind is spec.kind:
            with suppress(InputError):
                values[key] = spec.check(given.get(key, specs[key].default))
    return Stages(**values)


_NO_CHOICE = ("regularizer", True)


def _refuse_unknown(
    solver: type[Solver], given: Mapping[str, Any], specs: Mapping[str, OptionSpec]
) -> None:
    known = [*specs, "regularizer"] if solver.regularizer else list(specs)
    refuse_unknown(list(given), known, f"Method {solver.name!r}")


def _is_common(solver: type[Solver], name: str) -> bool:
    own, base = (vars(c)["__dataclass_fields__"] for c in (solver.Options, SolverOptions))
    return name in ("start", "data_range") and own[name] is base[name]


def _solver_specs(solver: type[Solver], prior: type[Regularizer]) -> dict[str, OptionSpec]:
    """Return a solver's options, less any common one whose name its regularizer uses."""
    taken = {name for name in option_specs(prior.Options) if _is_common(solver, name)}
    return {key: spec for key, spec in option_specs(solver.Options).items() if key not in taken}


def _regularizer_defaults(solver: type[Solver], prior: type[Regularizer]) -> Mapping[str, Any]:
    return solver.regularizer_options if prior.name == solver.regularizer else {}


def _alternatives(traits: Traits) -> str:
    return f"Methods that fit: {', '.join(fitting_methods(traits))}."


def _mismatch(solver: type[Solver], traits: Traits) -> str | None:
    if traits.domain not in solver.domains:
        return f"cannot fill lost {traits.domain}"
    if traits.dimensions not in solver.dimensions:
        return f"cannot solve in {traits.dimensions}-D"
    if solver.orthogonal_only and not traits.orthogonal:
        return "needs an orthogonal transform, such as 'haar' or 'db4'"
    return None
