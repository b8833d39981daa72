"""The choice of a mechanism's order and parts, by their errors on held-out samples."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from mfioc_ros.motion.fit import LARGE, Experiment, Fitted, Hypothesis, costs, fit
from mfioc_ros.motion.guess import Order, blank, guesses
from mfioc_ros.motion.margins import is_stable
from mfioc_ros.motion.mechanism import PARAMETERS, LoggedRate, Mechanism
from mfioc_ros.motion.simulation import close
from mfioc_ros.motion.structure import Kinematics, Subsystem

_BETTER = 0.9  # of the held-out loss, which a richer model must come below
_MUCH_BETTER = 0.55  # the same for a free start, which is not held out
_FAR_BETTER = 0.4  # and for friction: over a few steps, sticking can mimic a slow disturbance
_MOST_PARAMETERS = 250
_COUPLED = 0.3  # of the loss, which coupling must remove to be worth its many parameters
_EXPLAINED = 0.15  # of a deviation: what the free run may miss of a coupled loop
_SLOW = 5.0  # times the time scale of the motion
_FEW = 2  # states that may each get a hidden rate without the law hinting at one
_HOPELESS = 4.0  # variances: a start that misses by more is an unstable loop
_CREEP = 0.05  # of the time scale, to start from
_FRICTION = (0.01, 0.03, 0.1, 0.3)  # of the rate's own accelerations


def search(
    part: Subsystem, links: Sequence[Kinematics], differenced: Sequence[int], data: Experiment
) -> tuple[Fitted, list[Fitted]] | None:
    """The best fit and those of other orders that are as good; None if no start is stable.

    `differenced` are the states whose difference the law takes, which have a rate to speak of.
    """
    best: Fitted | None = None
    rivals: list[Fitted] = []
    for order in _orders(part, links, differenced):
        found = _fit_order(part, links, order, data, best)
        if found and best and _is_stable(best) and not _is_stable(found):
            continue  # a mode that grows slowly can mimic a drifting disturbance
        if found and (best is None or found.loss < _BETTER * best.loss):
            best, rivals = _refined(found)
        elif found and best and _BETTER * found.loss < best.loss:
            rivals.append(found)
        if best and _is_noise(best):
            break
    if best is None:
        return None
    ratio = best.misses / best.noise
    return (fit(best.candidate, data, best.misses) if np.ptp(np.log(ratio)) > 0.3 else best), rivals


def _refined(best: Fitted) -> tuple[Fitted, list[Fitted]]:
    """With a free start, differenced rates and friction where they tell; and its rivals."""
    if len(best.candidate.fitted) > LARGE:
        return best, []
    for extend, share in ((_with_free_start, _MUCH_BETTER), (_with_other_filters, _BETTER)):
        start = extend(best)
        if start and (found := fit(start, best.data, best.misses)).loss < share * best.loss:
            best = found
    if not (start := _with_friction(best)):
        return best, []
    found = fit(start, best.data, best.misses)
    gain = found.loss / best.loss
    return (found, []) if gain < _FAR_BETTER else (best, [found] * (gain < _BETTER))


def coupled(parts: Sequence[Fitted], data: Experiment) -> Fitted | None:
    """One mechanism for loops that were fitted apart, if they turn out to move one another.

    `data` holds the parts' states and commands side by side.
    """
    model, free = (
        _joined([getattr(part.candidate, name) for part in parts]) for name in ("mechanism", "free")
    )
    driven = free.drift > 0
    free.A[driven], free.B[driven] = 1, 1
    if free.vector.sum() > _MOST_PARAMETERS or all(map(_is_noise, parts)):
        return None
    noise, start = (
        np.concatenate([part.misses for part in parts]),
        Hypothesis.of(model, free, len(data.runs)),
    )
    start = replace(start, free_start=any(part.candidate.free_start for part in parts))
    apart = fit(start, data, noise, steps=0)
    if apart.promise < _COUPLED:
        return None
    found = fit(start, data, noise)
    # A loop that is still unexplained would only lend its states to the others as free inputs.
    edges = np.cumsum([len(part.misses) for part in parts])[:-1]
    explained = all(
        each.min() < _EXPLAINED for each in np.split(found.misses / data.y_scale, edges)
    )
    return (
        found
        if explained and np.mean(2 * np.log(found.misses / noise)) < np.log(1 - _COUPLED)
        else None
    )


def _joined(models: Sequence[Mechanism]) -> Mechanism:
    """Side by side, with all logged states before all hidden ones."""
    logged = np.concatenate([np.arange(len(each.A)) < len(each.states) for each in models])
    order = np.argsort(~logged, kind="stable")
    places = np.split(np.argsort(order), np.cumsum([len(each.A) for each in models])[:-1])
    both = [(model, place.tolist()) for model, place in zip(models, places, strict=True)]
    rows = (np.concatenate([getattr(each, name) for each in models]) for name in PARAMETERS[2:])
    return Mechanism(
        sum((each.states for each in models), ()),
        sum((each.commands for each in models), ()),
        block_diag(*(each.A for each in models))[np.ix_(order, order)],
        block_diag(*(each.B for each in models))[order],
        next(rows)[order],
        next(rows),
        next(rows),
        next(rows),
        next(rows),
        next(rows),
        tuple(LoggedRate(at[v], at[p], kind) for each, at in both for v, p, kind in each.rates),
        tuple(at[state] for each, at in both for state in each.hidden),
        tuple(at[state] for each, at in both for state in each.sliding),
    )


def _orders(
    part: Subsystem, links: Sequence[Kinematics], differenced: Sequence[int]
) -> Iterator[Order]:
    paired = {state for link in links for state in link.rate[:2]}
    alone = tuple(state for state in range(len(part.states)) if state not in paired)
    hinted = tuple(state for state in alone if state in differenced)
    yield Order(hinted)
    if len(alone) <= _FEW and alone != hinted:
        yield Order(alone)
    # A hidden state behind a rate is a flexible mode, or an actuator of second order.
    deepest = alone or tuple(link.rate.state for link in links)
    if len(deepest) <= _FEW:
        yield Order(deepest, zeros=True)


def _fit_order(
    part: Subsystem,
    links: Sequence[Kinematics],
    order: Order,
    data: Experiment,
    simpler: Fitted | None,
) -> Fitted | None:
    model, free = blank(part, links, order)
    if free.vector.sum() > min(_MOST_PARAMETERS, data.y.size / 4):
        return None
    noise = data.y_scale if simpler is None else simpler.misses
    if simpler and simpler.candidate.mechanism.hidden == order.hidden:
        starts = [replace(simpler.candidate, free=replace(simpler.candidate.free, B=free.B))]
    else:
        starts = list(guesses(model, free, data))
        errors = costs(starts, data)
        starts = [starts[errors.argmin()]] if errors.min() < _HOPELESS else []
    if order.zeros and len(part.states) == 1:
        plain = simpler
        if plain is None or plain.candidate.mechanism.hidden or plain.candidate.mechanism.sliding:
            plain = _fit_order(part, links, Order(), data, None)
        starts += [_with_slow_mode(plain.candidate, free, data)] if plain else []
    if simpler and simpler.candidate.free_start:
        starts = [replace(start, free_start=True) for start in starts]
    return min((fit(start, data, noise) for start in starts), key=lambda e: e.loss, default=None)


def _with_slow_mode(plain: Hypothesis, free: Mechanism, data: Experiment) -> Hypothesis:
    """`b / (s - a)` times `(s + p) / (s + p)`, from which a slow drift such as heat's can grow."""
    model, p = plain.mechanism, 1 / (_SLOW * data.span)
    a = model.A.item()
    A, B = np.array([[0, 1], [a * p, a - p]]), np.vstack([model.B, a * model.B])
    slow = replace(model, A=A, B=B, drift=np.append(0, p * model.drift), hidden=(0,))
    return Hypothesis.of(slow, free, len(data.runs))


def _is_stable(found: Fitted) -> bool:
    law = found.data.runs[0].law
    return is_stable(close(found.candidate.mechanism.sampled(law.dt), law))


def _is_noise(found: Fitted) -> bool:
    """Whether the residual is as good as none, or has no more to do with itself than noise has."""
    errors = found.held_out
    carried = np.sum(errors[1:] * errors[:-1], axis=0) / (len(errors) * found.misses**2)
    return bool((carried < 0.2).all())


def _with_free_start(best: Fitted) -> Hypothesis | None:
    """For runs that begin in mid-motion."""
    if best.candidate.free_start:
        return None
    return _if_promising(replace(best.candidate, free_start=True), best, np.sqrt(_MUCH_BETTER))


def _with_other_filters(best: Fitted) -> Hypothesis | None:
    """Rates that are differences of positions, though noise in the log hides that."""
    candidate, model = best.candidate, best.candidate.mechanism
    half = best.data.dt / 2  # a difference is late by this much
    late = (candidate.free.smoothing > 0) & (model.smoothing > half / 2)
    if not (late & (model.smoothing < 4 * half)).any() or best.data.stride > 2:
        return None
    rates = tuple(
        rate._replace(differenced=rate.differenced or bool(flag))
        for rate, flag in zip(model.rates, late, strict=True)
    )
    model = replace(model, rates=rates, smoothing=model.smoothing - half * late)
    return replace(candidate, mechanism=model)


def _with_friction(best: Fitted) -> Hypothesis | None:
    """Dry friction on every rate, logged or hidden, or on a lone state, which may be a speed."""
    candidate, model, data = best.candidate, best.candidate.mechanism, best.data
    p = len(model.states)
    rates = [rate.state for rate in model.rates if rate.state not in model.hidden]
    rates += [
        rate
        for rate, state in enumerate(model.hidden, p)
        if not candidate.free.B[state].any() and all(state != each.state for each in model.rates)
    ]
    if not rates and len(model.A) == 1 and data.is_absolute[0]:
        rates = [0]
    if not rates or model.sliding or _is_noise(best):
        return None
    ones, pushes = np.ones(len(rates)), np.abs(model.B[rates]) @ data.u_scale
    free = replace(candidate.free, sliding=tuple(rates), friction=ones, creep=ones)
    model = replace(model, sliding=free.sliding, creep=_CREEP * data.span * ones)
    starts = [
        replace(candidate, mechanism=replace(model, friction=share * pushes), free=free)
        for share in _FRICTION
    ]
    start = starts[costs(starts, data).argmin()]
    # Where friction rules, the fit without it is too far off for one step to foresee the gain.
    return (
        start if (best.misses / data.y_scale).min() > 2 * _EXPLAINED else _if_promising(start, best)
    )


def _if_promising(start: Hypothesis, best: Fitted, share: float = _BETTER) -> Hypothesis | None:
    """A score test: one Gauss-Newton step must foresee the gain that a richer model needs."""
    there = fit(start, best.data, best.misses, steps=0)
    before = np.mean((best.residual * best.noise / best.misses) ** 2)
    foreseen = np.mean(there.residual**2) * (1 - there.promise)
    return start if foreseen < share * before else None
