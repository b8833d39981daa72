"""From recordings to an estimate: the method's outline.

Pair states with commands, find the stretch under one controller, fit its gain, fit the closed
loop, solve for a cost, and judge the result. Each step fills in what it found, so a fault later on
costs nothing that was already identified. From `measured` outputs the law has an observer too, and
the model is given. The motion is fitted last, and apart, so that K need never wait for it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mfioc_ros.designs import find_design
from mfioc_ros.inverse.cost import CostSolution
from mfioc_ros.inverse.observer import solve_noise_model, solve_regulator
from mfioc_ros.inverse.split import choose_split
from mfioc_ros.inverse.weights import solve_weights
from mfioc_ros.law.law import Law
from mfioc_ros.law.observer.forms import ObserverForm
from mfioc_ros.options import Options
from mfioc_ros.plant.identify import identify_plant
from mfioc_ros.plant.outputs import finder_for
from mfioc_ros.plant.prediction import predict
from mfioc_ros.readers.task import prepare
from mfioc_ros.segments.choice import Choice, choose, every_episode
from mfioc_ros.segments.observer import ObserverStretch, Which
from mfioc_ros.segments.splitter import Splitter
from mfioc_ros.signals.pairing import Pairing, pair
from mfioc_ros.signals.recording import Recording
from mfioc_ros.signals.task import Task
from mfioc_ros.support.threads import one_thread
from mfioc_ros.verdict.analysis import Analysis
from mfioc_ros.verdict.build import build_estimate
from mfioc_ros.verdict.faults import too_few
from mfioc_ros.verdict.finding import DEGENERATE, Finding
from mfioc_ros.verdict.gain import judge_gain
from mfioc_ros.verdict.motion import Grounds, judge_motion
from mfioc_ros.verdict.observer import judge_law, judge_noise_model, judge_regulator
from mfioc_ros.verdict.observer_faults import refuse_early, refuse_misfit
from mfioc_ros.verdict.observer_keys import observer_traces
from mfioc_ros.verdict.plant import judge_model, judge_plant
from mfioc_ros.verdict.traces import redrawn, traces
from mfioc_ros.verdict.weights import judge_weights


def analyse(
    recordings: Sequence[Recording],
    options: Options,
    *,
    latest: bool = False,
    previous: Analysis | None = None,
) -> Analysis:
    """One model from recordings of one controller: from their longest stretch, or their latest."""
    which: Which = "latest" if latest else "longest"
    return _analyse_each(prepare(recordings, options), which, previous)[0]


def scan(recording: Recording, options: Options) -> list[Analysis]:
    """One model for each stretch under one controller."""
    return _analyse_each(prepare([recording], options), "every", None)


def with_motion(analysis: Analysis) -> Analysis:
    """With `motion` and `loops`, if the gain is trusted. It lets go of what they were fitted to."""
    grounds, analysis = analysis.grounds, replace(analysis, grounds=None)
    if grounds is None or "gain" not in analysis.estimate.trusted:
        return analysis
    with one_thread(), np.errstate(all="ignore"):
        try:
            estimate, run = judge_motion(analysis.estimate, grounds)
        except np.linalg.LinAlgError:
            return analysis
    shown = analysis.traces if run is None else redrawn(analysis.traces, run)
    return replace(analysis, estimate=estimate, traces=shown)


def _analyse_each(task: Task, which: Which, previous: Analysis | None) -> list[Analysis]:
    fault = too_few(task.samples, len(task.given[0].state_names))
    if task.recordings:
        with one_thread(), np.errstate(all="ignore"):
            try:
                method = _from_outputs if task.options.measured else _from_states
                return method(task, pair(task.recordings, task.angles), which, previous)
            except np.linalg.LinAlgError:
                fault = DEGENERATE
    return [Analysis(build_estimate(task, [Finding(fault=fault)]))]


def _from_states(
    task: Task, pairing: Pairing, which: Which, previous: Analysis | None
) -> list[Analysis]:
    latest, warm = which == "latest", previous.cost if previous else None
    splitter = Splitter(pairing, task.options, latest)
    choices = every_episode(splitter) if which == "every" else [choose(splitter, latest)]
    return [_analyse(task, pairing, choice, warm) for choice in choices]


def _from_outputs(
    task: Task, pairing: Pairing, which: Which, previous: Analysis | None
) -> list[Analysis]:
    finder = finder_for(task, pairing, previous.observer if previous else None)
    if refusal := refuse_early(task, finder):
        return [Analysis(build_estimate(task, [refusal]))]
    warm = previous.cost if previous else None
    return [_analyse_observer(task, span, finder.forms, warm) for span in finder.spans(which)]


def _analyse(task: Task, pairing: Pairing, choice: Choice, warm: CostSolution | None) -> Analysis:
    design = find_design(task, pairing, choice)
    task, choice, weights = design.task, design.choice, design.weights
    law, cost, model = choice.stretch.law, None, None
    findings, prediction = [judge_gain(task, pairing, choice)], design.prediction
    grounds = None
    if isinstance(law, Law) and choice.stretch.lawful and design.time_invariant:
        grounds = Grounds(task, pairing, law, choice.others)
        try:
            motion = identify_plant(task, law)
            findings.append(judge_plant(task, law, motion))
            if motion is not None:
                model = next(iter(motion.readings), None)
                if weights is None and not any(finding.fault for finding in findings):
                    weights = solve_weights(task, law, motion, warm)
                    findings.append(judge_weights(task, law, motion, weights))
                if weights is not None:
                    cost, model = weights.cost, weights.model
                prediction = predict(motion, model)
                findings.append(judge_model(motion, model, prediction))
                grounds = replace(grounds, step=motion, model=model, prediction=prediction)
                grounds = replace(grounds, other_design=bool(weights and weights.lookalike))
        except np.linalg.LinAlgError:
            findings.append(Finding(fault=DEGENERATE))
    shown = traces(task, pairing, choice, prediction)
    estimate, spectrum = (
        build_estimate(task, [*findings, *design.findings]),
        law.excitation.spectrum,
    )
    return Analysis(estimate, shown, spectrum, cost, choice.changed_at, grounds=grounds)


def _analyse_observer(
    task: Task, span: ObserverStretch, forms: tuple[ObserverForm, ...], warm: CostSolution | None
) -> Analysis:
    if not span.explanation.holds:
        return Analysis(build_estimate(task, [refuse_misfit(task, span)]))
    split = choose_split(span.explanation, forms)
    findings, cost = [law := judge_law(task, span, split)], None
    if split.sharp:
        weights, noise = solve_regulator(task, split, warm), solve_noise_model(task, split)
        findings += [judge_regulator(task, law, weights), judge_noise_model(law, noise)]
        cost = weights.cost
    estimate, shown = build_estimate(task, findings), observer_traces(task, split)
    return Analysis(estimate, shown, None, cost, span.changed_at, split.explanation.fit)
