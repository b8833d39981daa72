"""Prints docs/options.md from the declarations. Run it with `make docs`."""

from __future__ import annotations

from typing import Any

from mfioc_ros.cli import flags
from mfioc_ros.experiment.options import ExciteOptions, ExciterOptions
from mfioc_ros.options import Options, Spec, specs
from mfioc_ros.ros import parameters
from mfioc_ros.sim.options import SimOptions

_INTRODUCTION = """\
# Options

Generated from the declarations by `make docs`.

An option has one name everywhere. `time_base` is the ROS parameter and the Python keyword, and
`--time-base` is the flag. A list is comma-separated as a flag, and an array in YAML or Python.
The flags that belong to one command are in [cli.md](cli.md).
"""

_GROUPS: list[tuple[str, str, type[Any]]] = [
    ("Fitting", "For `mfioc fit`, `mfioc scan`, Python and the estimator node.", Options),
    ("Estimator node", "`--config` ignores these.", parameters.EstimatorOptions),
    ("Planning dither", "For `mfioc excite`.", ExciteOptions),
    ("Exciter node", "It plays what `mfioc excite` plans.", ExciterOptions),
    ("Simulation", "For `mfioc simulate` and the simulator node.", SimOptions),
    ("Simulator node", "Beside those of the simulation.", parameters.SimulatorOptions),
    ("Follower node", "The example of a downstream controller.", parameters.FollowerOptions),
    ("Replay node", "What `replay.launch.py` starts.", parameters.ReplayOptions),
]
_KINDS = {
    "texts": "list of text",
    "numbers": "list of numbers",
    "limits": "list of numbers or `LOW:HIGH`",
    "flag": "true or false",
    "matrices": "file, or matrices in Python",
}


def page() -> str:
    lines = [_INTRODUCTION]
    for title, use, group in _GROUPS:
        defaults = flags.shown_defaults(group)
        lines += [
            f"## {title}\n\n{use}\n",
            "| name | values | default | meaning |",
            "|---" * 4 + "|",
        ]
        for name, spec in specs(group).items():
            default = f"`{defaults[name]}`" if name in defaults else ""
            meaning = spec.help + (" (files only)" if spec.files_only else "")
            cells = (f"`{name}`", _values(spec), default, meaning)
            lines.append("| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |")
        lines.append("")
    return "\n".join(lines)


def _values(spec: Spec) -> str:
    if spec.choices:
        return ", ".join(f"`{choice}`" for choice in spec.choices)
    values = "seconds" if spec.metavar in ("S", "SECONDS") else _KINDS.get(spec.kind, spec.kind)
    if spec.above is not None:
        values += f" > {spec.above:g}"
    if spec.at_least is not None:
        values += f" ≥ {spec.at_least:g}"
    return values


if __name__ == "__main__":
    print(page(), end="")
