"""The estimator of a law with memory, for the judge."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from mfioc_ros.controller.policy import Policy
from mfioc_ros.law.form import Design, Fit, Form
from mfioc_ros.law.memory.axis import Axis, solved
from mfioc_ros.law.memory.command import Command, Stays, filters
from mfioc_ros.law.memory.filters import retuned
from mfioc_ros.law.memory.gains import GainMatrices
from mfioc_ros.law.memory.library import Subset
from mfioc_ros.law.memory.pieces import Pieces
from mfioc_ros.law.memory.pruning import with_kicks
from mfioc_ros.law.memory.regressors import RAMP, Regressor, SignalLog
from mfioc_ros.law.memory.screen import misfits
from mfioc_ros.law.memory.search import fit_axis, on_its_rows, refit, search
from mfioc_ros.law.memory.selection import project
from mfioc_ros.law.memory.states import States
from mfioc_ros.law.memory.thresholds import SHARP, SLIGHT
from mfioc_ros.law.memory.view import view_of
from mfioc_ros.law.samples import Samples
from mfioc_ros.signals.derived import Derived
from mfioc_ros.support.arrays import Array

_SAME_FILTER = 1.5  # the ratio within which two commands' time constants are one
_ON_ERROR = 0.9  # of the residual's energy, for a user's difference to act on the error
_MENDED = 0.8  # of the worst command's misfit, which another form must get below
_EVEN = 1e-7  # of a step: stamps that are this regular leave no choice of clock


@dataclass(frozen=True, eq=False)
class WithMemory:
    """Fits given terms, less those that prove needless; or, with no `subsets`, every state."""

    named: tuple[Derived, ...]
    angles: tuple[int, ...]
    subsets: Sequence[Subset] | None = None
    fixed_step: bool | None = None  # None: whichever clock fits
    known: dict[tuple[object, ...], Fit] = field(default_factory=dict)
    doubt: Array | float = 0.0  # the covariance that reaches to laws at other lags
    stays: Sequence[Stays | None] = ()  # on the samples that were searched
    worst: int | None = None  # the command for whose misfit the law was refused

    def __call__(self, design: Design) -> Fit | None:
        if key(design) not in self.known:
            if (axes := self._axes(design)) is None:
                return None
            self.known[key(design)] = _as_fit(design, axes)
        fit = self.known[key(design)]
        applies = np.shape(self.doubt) == fit.covariance.shape
        return replace(fit, covariance=fit.covariance + self.doubt) if applies else fit

    def _axes(self, design: Design) -> list[Axis] | None:
        """None also for a form that does not mend the worst command, since it would be refused."""
        log = SignalLog.of(design.samples, self.named, self.angles)
        log = on_its_clock(design, log, self.fixed_step)
        if self.subsets is None:
            return _fit_axes(
                design, log, [partial(fit_axis, find=every_state)] * design.samples.u.shape[1]
            )
        finders = [partial(on_its_rows, find=partial(refit, subset)) for subset in self.subsets]
        thorough = True
        if self.worst is not None:
            command = replace(_commands(design, log)[self.worst], thorough=False)
            least = min(fit.structure[self.worst] for fit in self.known.values())
            first = finders[self.worst](command)
            if first is None or first.structure > max(_MENDED * least, SLIGHT * command.y.std()):
                return None
            thorough = not first.is_far_off
        same_rows = next(iter(self.known))[0] == id(design.samples)
        return _fit_axes(design, log, finders, self.stays if same_rows else (), thorough=thorough)


def searched(design: Design, log: SignalLog, trial: bool) -> WithMemory | None:
    """The estimator of the terms that a search finds for each command; None if it finds no law."""
    if design.unsaturated.sum() <= design.samples.x.shape[1]:
        return None
    finders = [partial(fit_axis, find=search)] * design.samples.u.shape[1]
    axes = _fit_axes(design, on_its_clock(design, log), finders, trial=trial)
    if axes is None or any(axis.cancels for axis in axes):
        return None
    log, subsets = axes[-1].command.log, [axis.subset for axis in axes]
    known, stays = {key(design): _as_fit(design, axes)}, [axis.command.stays for axis in axes]
    return WithMemory(log.named, log.angles, subsets, log.fixed_step, known, stays=stays)


def on_its_clock(design: Design, log: SignalLog, fixed_step: bool | None = None) -> SignalLog:
    """With the form's terms, and the steps that the controller counts: stamped, or fixed."""
    steps, log = log.steps, replace(log, others=design.terms) if design.form.terms else log
    if fixed_step is not None:
        return replace(log, fixed_step=fixed_step)
    if np.abs(steps.measured - steps.nominal).max() <= _EVEN * steps.nominal.max():
        return log
    clocks = replace(log, fixed_step=False), replace(log, fixed_step=True)
    return min(clocks, key=lambda each: misfits(each, pieces_of(design, log)).mean())


def key(design: Design) -> tuple[object, ...]:
    """What a fit depends on."""
    return id(design.samples), design.unsaturated.tobytes(), design.form.terms


def every_state(command: Command, width: int) -> Axis | None:
    """The user's states, and a set point for their integrals if the command shows one."""
    log, view = command.log, view_of(command.log, command.pieces, width)
    either = [each.column for each in log.named if each.on_error]
    terms = [Regressor(s, "measured" if s in either else "error") for s in range(len(log.moves))]
    ramp = [RAMP] * any(map(log.integrates, terms))
    y = view.whiten(command.y[:, None])[:, 0]

    def energy(terms: list[Regressor]) -> float:
        left = project(view.columns([*ramp, *terms]), y)[1]
        return float(left @ left + SHARP**2 * (y @ y))

    if either:  # the reference's steps or curves tell whether these act on the error
        options = [
            [Regressor(t.state) if t.state in some else t for t in terms]
            for some in (either, *zip(either))
        ]
        best = min(options, key=energy)
        terms = best if energy(best) < _ON_ERROR * energy(terms) else terms
    stated = with_kicks(command, tuple(terms))
    axis = solved(command, Subset((*ramp, *stated)))
    if axis and ramp and axis.solution.significance(axis.solution.coefficients)[0] < 1:
        return solved(command, Subset(stated))
    return axis


def _fit_axes(
    design: Design,
    log: SignalLog,
    finders: Sequence[Callable[[Command], Axis | None]],
    stays: Sequence[Stays | None] = (),
    trial: bool = False,
    thorough: bool = True,
) -> list[Axis] | None:
    """Each command's law; None if the rows are too few.

    One command that stays far off refuses the whole law, so the likeliest to do so comes first.
    No other is mended after it, and a `trial` ends there.
    """
    commands, found = _commands(design, log), dict[int, Axis]()
    for index in np.argsort(-misfits(log, commands[0].pieces)) if len(commands) > 1 else [0]:
        known = stays[index] if stays else None
        axis = finders[index](replace(commands[index], log=log, stays=known, thorough=thorough))
        if axis is None or (trial and axis.is_far_off):
            return None
        found[index], log, thorough = axis, axis.command.log, thorough and not axis.is_far_off
    axes = [replace(a, command=replace(a.command, log=log)) for _, a in sorted(found.items())]
    taus = _shared_filters(axes)
    return [_with_terms(axis, retuned(_completed(axis, axes), taus)) for axis in axes]


def _commands(design: Design, log: SignalLog) -> list[Command]:
    pieces, saturated = pieces_of(design, log), design.form.limits.reached(design.samples.u)
    return [Command(log, y, pieces, saturated) for y in design.samples.feedback.T]


def _with_terms(axis: Axis, terms: tuple[Regressor, ...]) -> Axis:
    other = None if terms == axis.terms else solved(axis.command, Subset(terms))
    return other or axis


def _completed(axis: Axis, axes: Sequence[Axis]) -> tuple[Regressor, ...]:
    """State feedback is dense, and a small entry that is left out would bias the large ones.

    So it gets the terms of the commands with which it shares a state, and those of no command.
    """
    log = axis.command.log
    own = {term for term in axis.terms if term.state in log.logged and term.part == "error"}
    if axis.is_sharp or not axis.command.thorough or len(own) < 2 or not axis.settled.all():
        return axis.terms
    linked = [other for other in axes if own & set(other.terms) and other.settled.all()]
    answered = {term for other in axes for term in other.terms}
    spare = [term for term in map(Regressor, log.logged) if term not in answered]
    shared = [term for other in linked for term in other.terms if term != RAMP]
    return tuple(dict.fromkeys([*axis.terms, *shared, *spare]))


def pieces_of(design: Design, log: SignalLog) -> Pieces:
    """The rows within the limits, in pieces that end at each saturation and each lost sample."""
    return log.whole.without(~design.unsaturated, design.form.limits.reached(design.samples.u))


def _shared_filters(axes: Sequence[Axis]) -> Mapping[Derived, float]:
    """One time constant for the commands that filter a state alike: the surest count most."""
    weights: dict[Derived, float] = {}
    for axis in axes:
        states = filters(axis.terms)
        variances = axis.solution.covariance.diagonal()[::-1][: len(states)][::-1]
        weights |= dict(zip(states, 1 / (variances + 1e-200), strict=True))
    taus: dict[Derived, float] = {}
    for state in sorted(weights, key=lambda each: each.tau):
        alike = [
            other
            for other in weights
            if other not in taus
            and replace(other, tau=state.tau) == state
            and other.tau < _SAME_FILTER * state.tau
        ]
        if len(alike) > 1:
            mean = np.average([each.tau for each in alike], weights=[weights[e] for e in alike])
            taus |= dict.fromkeys(alike, float(mean))
    return taus


def _as_fit(design: Design, axes: Sequence[Axis]) -> Fit:
    """The commands' laws as one."""
    log, form = axes[-1].command.log, design.form
    gains = GainMatrices(log, axes)
    states = States(gains, log, axes, form.limits)
    samples, count = states.samples, design.terms.shape[1]
    weights = np.transpose([a.solution.coefficients[len(a.terms) :][:count] for a in axes])
    variances = [a.solution.covariance.diagonal()[len(a.terms) :][:count] for a in axes]
    linear = Policy(states.intercept, gains.K, gains.G)
    errors = samples.feedback - linear(samples) - design.terms @ weights
    settled = log.steps.settled(gains.derived)
    near = np.any([axis.near_clamp for axis in axes], axis=0)
    follows = [axis.command.pieces.usable | axis.near_clamp for axis in axes]
    used = np.all(follows, axis=0) & settled & design.unsaturated
    # What the fit has absorbed is given back, in place of a fit without each block.
    freedom = np.array([len(axis.solutions[0].X) - len(axis.terms) for axis in axes])
    errors *= np.maximum(used.sum() / np.maximum(freedom, 1), 1)
    # No filter's start is known, nor what a limit or a clamp does to an integral.
    hidden = (
        ~design.unsaturated & form.limits.reached(samples.u) & any(axis.integrals for axis in axes)
    )
    errors[~settled | hidden | near] = np.nan
    return Fit(
        samples=samples,
        used=used,
        K=gains.K,
        intercept=states.intercept,
        covariance=gains.covariance,
        errors=errors,
        regressors=samples.error[used],
        structure=np.array([axis.structure for axis in axes]),
        exact=all(axis.solutions[0].exact for axis in axes),
        weights=weights,
        weights_std=np.sqrt(np.transpose(variances)),
        G=gains.G,
        G_std=gains.G_std,
        passed=np.array([axis.passed for axis in axes]),
        extend=partial(_extended, states, form),
    )


def _extended(states: States, form: Form, samples: Samples) -> Samples:
    """Other samples with the law's states, and its integrals at the levels that they show."""
    design = Design(form, samples)
    log = replace(states.log, samples=samples, others=design.terms)
    axes = [a.on(each) for a, each in zip(states.axes, _commands(design, log), strict=True)]
    return replace(states, log=log, axes=axes, given_intercept=states.intercept).samples
