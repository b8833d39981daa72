"""Several runs among a file's arrays: in numbered groups, or along an axis."""

from __future__ import annotations

import functools
import re
from collections.abc import Iterable
from fnmatch import fnmatchcase

import numpy as np

from mfioc_ros.errors import InputError
from mfioc_ros.readers.stored import Stored
from mfioc_ros.readers.tables.file import File
from mfioc_ros.readers.tables.names import paths_ending
from mfioc_ros.readers.tables.nested import Arrays, clock_of
from mfioc_ros.signals.selectors import names_read

Runs = dict[str, dict[str, Stored]]  # the arrays of each, by its label

_FEWEST_STEPS = 10


def matching(labels: Iterable[str], pattern: str) -> list[str]:
    """The groups or sheets that the option `run` names, such as `data/demo_*` or `trial[*]`."""
    glob = pattern.strip("/").replace("/", ".").replace("[", "[[]").casefold()
    return [
        label
        for label in labels
        if any(
            fnmatchcase(".".join(label.casefold().split(".")[-glob.count(".") - 1 :]), each)
            for each in (glob, glob.replace(".", "/"))
        )
    ]


def numbered_alike(labels: Iterable[str]) -> bool:
    """Whether there are several, which differ only in their numbers."""
    forms = [re.sub(r"\d+", "0", label) for label in labels]
    return len(forms) > 1 and len(set(forms)) == 1


def runs_among(file: File, arrays: Arrays) -> Runs:
    """The arrays of each run; none if the selectors mean one run."""
    return _in_groups(file, arrays) or _along_an_axis(file, arrays)


def _chosen(file: File, arrays: Arrays) -> list[list[str]]:
    """For each selected name that fits any array, those that it fits."""

    @functools.cache
    def fitting(name: str) -> list[str]:
        stem = re.sub(r"\[\d+\]$", "", name)
        return [stem] if stem in arrays else paths_ending(list(arrays), stem)

    return [names for names in map(fitting, names_read(file.options, fitting)) if names]


def _in_groups(file: File, arrays: Arrays) -> Runs:
    groups: list[str] = []
    if file.options.run:
        parents = (name[: dot.start()] for name in arrays for dot in re.finditer(r"\.", name))
        groups = matching(dict.fromkeys(parents), file.options.run)
    if not groups:
        signals = [names for names in _chosen(file, arrays) if clock_of(names[0]) is None]
        groups = [*set.intersection(*map(_groups, signals))] if signals else []
        if not numbered_alike(groups):
            return {}
    # A time outside the groups serves each that has none.
    shared = {n: a for n, a in arrays.items() if clock_of(n) == "" or n == file.options.time}
    runs: Runs = {group: {} for group in sorted(groups, key=_by_number)}
    for name, array in arrays.items():
        ends = (dot.start() for dot in re.finditer(r"\.", name))
        if group := next((name[:end] for end in ends if name[:end] in runs), None):
            runs[group][name] = array
    return {
        group: own if any(clock_of(name) is not None for name in own) else own | shared
        for group, own in runs.items()
        if own
    }


def _groups(names: list[str]) -> set[str]:
    """What tells these names apart: each up to the last group in which they differ."""
    paths = [name.split(".")[:-1] for name in names]
    differing = [
        depth for depth, parts in enumerate(zip(*paths, strict=False)) if len({*parts}) > 1
    ]
    return {".".join(path[: differing[-1] + 1]) for path in paths} if differing else set()


def _by_number(label: str) -> list[tuple[int, str]]:
    return [(int(digits or 0), rest) for digits, rest in re.findall(r"(\d*)(\D*)", label)]


def _along_an_axis(file: File, arrays: Arrays) -> Runs:
    """For runs × steps × states, or those axes in any other order."""
    chosen = {name: arrays[name] for names in _chosen(file, arrays) for name in names}
    name = next((name for name, array in chosen.items() if array.ndim == 3), None)
    if name is None:
        return {}
    shape = chosen[name].shape
    clocks = [len(array) for n, array in arrays.items() if array.ndim == 1 and clock_of(n) == ""]
    timed = [axis for axis in range(3) if shape[axis] in clocks]
    steps = timed[0] if len(timed) == 1 else _smoothest(chosen[name])
    signals = [array for n, array in chosen.items() if clock_of(n) is None]
    for across in (axis for axis in range(3) if axis != steps):
        if all(_run_axis(array, shape, across, steps) is not None for array in signals):
            break
    else:
        shapes = ", ".join(f"{n} is {' × '.join(map(str, a.shape))}" for n, a in chosen.items())
        raise InputError(
            f"the arrays in {file.source} do not share an axis of runs and one of steps: {shapes}. "
            "Save a matrix for each signal, with a sample in each row."
        )
    axes = {n: _run_axis(array, shape, across, steps) for n, array in arrays.items()}
    return {
        f"run {run + 1}": {
            n: array if (axis := axes[n]) is None else array.take(axis, run)
            for n, array in arrays.items()
        }
        for run in range(shape[across])
    }


def _run_axis(array: Stored, shape: tuple[int, ...], across: int, steps: int) -> int | None:
    """Where an array has the runs, if it has them and the steps in the order that `shape` has."""
    pairs = [(across, steps)] if array.ndim == 3 else [(0, 1) if across < steps else (1, 0)]
    for own, along in pairs if array.ndim > 1 else ():
        # Simulations often log one more state than commands.
        if array.shape[own] == shape[across] and abs(array.shape[along] - shape[steps]) <= 1:
            return own
    return None


def _smoothest(array: Stored) -> int:
    """The axis along which values change least, for how far they range along it."""

    def roughness(axis: int) -> float:
        others = [other for other in (2, 1, 0) if other != axis]
        ratios = []
        for corner in (0, 1, -1):
            line = array.take(others[0], corner % array.shape[others[0]])
            values = np.asarray(line.take(others[1], corner % array.shape[others[1]]), float)
            with np.errstate(all="ignore"):
                ratios.append(np.abs(np.diff(values)).mean() / values.std())
        return float(np.nan_to_num(np.fmin.reduce(ratios), nan=np.inf))

    longest = int(np.argmax(array.shape))
    return min(
        (axis for axis in range(3) if array.shape[axis] > _FEWEST_STEPS),
        key=roughness,
        default=longest,
    )
