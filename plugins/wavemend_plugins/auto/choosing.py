"""What `auto` settles for a plane: the blend, its expected error, and how to bound each pixel's."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from wavemend.plugin import InputError, ScaledProblem, Settlement, settle_method
from wavemend_plugins.auto import blending, candidates
from wavemend_plugins.auto.candidates import GUIDED, Blend, candidates_for, fills_by
from wavemend_plugins.auto.coefficients import coefficient_errors
from wavemend_plugins.auto.curve import Curve
from wavemend_plugins.auto.error_model import ErrorModel
from wavemend_plugins.auto.in_place import fill_in_place, with_sight
from wavemend_plugins.auto.specks import Specks
from wavemend_plugins.auto.trial import Trial, make_trial

_TRIAL_AREA = {"fast": 40_000, "balanced": 50_000, "best": 130_000}
_WIDENED = (
    "The holes reach farther from data than any that could be hidden, so the estimated error was "
    "widened by extrapolation."
)
_NO_EVIDENCE = "Too little could be hidden to judge some fills by; their uncertainty is NaN."


class Findings(NamedTuple):
    """What all tiles of a plane share, beside the choice."""

    curve: Curve | None = None
    #: What the guided candidate settled, if it found any guides.
    guides: Any = None
    #: Whether the damage is a few dead pixels.
    specks: bool = False
    #: The errors of the pixels that other planes or bands do not see into, and of those they do.
    blind_errors: ErrorModel | None = None
    guided_errors: ErrorModel | None = None


def choose(samples: Sequence[ScaledProblem], options: Any) -> Settlement:
    """Settle a plane for `auto` with these options. A given choice is tried only for error bars."""
    first = samples[0]
    given = None if options.choice is None else candidates.parse(options.choice)
    specks, guided = Specks.of(samples), Settlement()
    if given is None or GUIDED in given:
        # Dead pixels are filled well from around them, and other planes cost many times that.
        alone = specks and (options.effort == "fast" or specks.are_fixed(samples))
        guided = _guided([replace(s, others=None) for s in samples] if alone else samples)
    if given is None:
        bends = first.transform is None and first.noise == 0
    else:
        bends = any(candidates.straight(name) != name for name in given)
    findings = Findings(Curve.measure(samples) if bends else None, guided.state, bool(specks))
    if given is not None and not options.uncertainty:
        return Settlement({}, None, guided.notes, findings, findings.specks and GUIDED not in given)
    samples = [replace(sample, settled=findings) for sample in samples]
    blend, notes = given or candidates.usual_blend(options.effort, samples[0]), []
    expected: Sequence[float] | None = None
    if first.transform is not None:
        if found := coefficient_errors(samples, "patch-groups" in blend):
            expected = found[0]
            if options.uncertainty:
                findings = findings._replace(blind_errors=ErrorModel.spread(first, *found[::-1]))
    elif trial := make_trial(samples, _TRIAL_AREA[options.effort], specks):
        if guided.state is not None:
            trial = with_sight(trial, guided.state.unseen)
        errors = _errors(trial, samples, options, given)
        if given is None:
            blend = _best(trial, errors, options, blend)
        expected = blending.expected_errors(trial, errors, blend)
        notes += [_WIDENED] if blending.is_shallow(trial) and GUIDED not in blend else []
        if options.uncertainty:
            findings = _with_models(findings, trial, errors, blend)
    elif guided.state is not None:
        blend, expected = given or {GUIDED: 1.0}, guided.errors
        if options.uncertainty and expected is not None:
            fill = candidates_for([GUIDED], options, samples[0])[GUIDED].fill(samples[0])
            model = ErrorModel.spread(first, fill, list(expected))
            findings = findings._replace(guided_errors=model)
    notes += guided.notes if GUIDED in blend else []
    notes += [_NO_EVIDENCE] if options.uncertainty and expected is None else []
    shareable = findings.specks and GUIDED not in blend
    return Settlement({"choice": candidates.describe(blend)}, expected, notes, findings, shareable)


def _best(trial: Trial, errors: Mapping[str, np.ndarray], options: Any, usual: Blend) -> Blend:
    tried = candidates_for(errors, options, trial.problem)
    blend = blending.best_blend(trial, errors, tried, usual, options.effort)
    # Through text, the shares are those that a repeat of the run would read.
    return candidates.parse(candidates.describe(blend))


def _errors(
    trial: Trial, samples: Sequence[ScaledProblem], options: Any, given: Blend | None
) -> dict[str, np.ndarray]:
    """Return each candidate's fill of the trial, less the truth."""
    sample = samples[0]
    names = ["harmonic", *given] if given else candidates.names_to_try(options.effort, sample)
    tried = candidates_for(names, options, sample)
    later = (GUIDED, "smoothed") if sample.settled.specks else (GUIDED,)
    quick = {name: each for name, each in tried.items() if not each.slow and name not in later}
    fills = fills_by(quick, trial.problem)
    if GUIDED in tried:
        fills[GUIDED] = fill_in_place(trial, tried[GUIDED].fill)
    errors = {name: fill - trial.truth for name, fill in fills.items()}
    for name in tried:
        if name not in errors and (given or blending.worth_trying(trial, errors, name)):
            errors[name] = tried[name].fill(trial.problem) - trial.truth
    if not given and "kriging" in errors and _patches_may_pay(trial, errors, options, samples):
        patches = candidates_for(["patch-groups"], options, sample)["patch-groups"]
        errors["patch-groups"] = patches.fill(trial.problem) - trial.truth
    return errors


def _patches_may_pay(
    trial: Trial, errors: Mapping[str, np.ndarray], options: Any, samples: Sequence[ScaledProblem]
) -> bool:
    """Return whether to try patches on dead pixels, at many times the cost of kriging."""
    small_job = len(samples) == 1 and samples[0].others is None
    return options.effort == "best" or (small_job and blending.hints_at_pattern(trial, errors))


def _with_models(
    findings: Findings, trial: Trial, errors: Mapping[str, np.ndarray], blend: Blend
) -> Findings:
    error, hidden = blending.blend_error(trial, errors, blend), trial.like_holes
    if GUIDED not in blend or trial.unseen is None:
        return findings._replace(blind_errors=ErrorModel.learnt(trial, error, hidden))
    return findings._replace(
        blind_errors=ErrorModel.learnt(trial, errors["harmonic"], hidden),
        guided_errors=ErrorModel.learnt(trial, error, hidden & ~trial.unseen, guided=True),
    )


def _guided(samples: Sequence[ScaledProblem]) -> Settlement:
    """Return what the guided candidate settles, with no state if it finds nothing to draw on."""
    first = samples[0]
    if first.transform is None and len(first.spacing) == 2:
        if first.others is not None or any((s.lost[1:] != s.lost[0]).any() for s in samples):
            settlement = settle_method(samples, GUIDED)
            return settlement if settlement.notes else Settlement()
    elif np.all([[channel.all() for channel in sample.lost] for sample in samples], axis=0).any():
        raise InputError(
            "All of it is missing. Only planes of pixels are rebuilt from their neighbours; for a "
            "volume, name two axes= instead of three."
        )
    return Settlement()
