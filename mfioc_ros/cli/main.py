"""Choosing the subcommand, and turning every way it can end into an exit status."""

from __future__ import annotations

import argparse
import difflib
import importlib
import sys
import warnings
from collections.abc import Iterable, Sequence
from typing import NoReturn

from mfioc_ros.cli import console
from mfioc_ros.errors import InputError
from mfioc_ros.support.version import version

COMMANDS = {
    "demo": "run the estimator on simulated robots, and print the results beside the truth",
    "discover": "find the control loops of a recording or of a running robot, with nothing named",
    "inspect": "list a recording's channels, with selectors to paste",
    "fit": "recover one model from one or several recordings of the same controller",
    "scan": "recover a model for each stretch under one controller",
    "retune": "predict a recorded robot under other gains or weights",
    "excite": "plan the dither that identifies the plant and the weights",
    "simulate": "write a recording of a built-in plant, as a table or a bag",
    "node": "run the estimator node, whose parameters are the flags of fit with _ for -",
}
_NODE_USAGE = "mfioc node --ros-args [--params-file FILE] [-p NAME:=VALUE]..."
# What a shell reports for a program that SIGINT or SIGPIPE ended.
_INTERRUPTED, _PIPE_CLOSED = 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run `mfioc`. Returns 0 for the verdict ok, 1 for any other, and 2 when it could not run."""
    console.tolerate_any_encoding()
    if not (sys.warnoptions or sys.flags.dev_mode):
        warnings.simplefilter("ignore")  # those of libraries; ours are in the estimate
    try:
        status = _dispatch(list(sys.argv[1:] if argv is None else argv))
        console.say("", end="")  # a failure to flush belongs here, not at Python's exit
    except InputError as error:
        console.complain(f"error: {error}")
        return 2
    except KeyboardInterrupt:
        console.complain("interrupted")
        return _INTERRUPTED
    except BrokenPipeError:
        console.discard_output()
        return _PIPE_CLOSED
    except Exception as error:
        if sys.flags.dev_mode:
            raise
        console.complain(f"error: {console.explain(error)}")
        return 2
    return status


def _dispatch(words: list[str]) -> int:
    name, rest = (words[0], words[1:]) if words else ("", [])
    if name == "--version":
        console.say(f"mfioc {version()}")
        return 0
    if name in ("", "-h", "--help"):
        console.say(_overview())
        return 0 if name else 2
    if name not in COMMANDS:
        raise InputError(f"there is no command {name!r}. {_hint(name, COMMANDS, 'mfioc')}")
    if name == "node":
        return _node(rest)
    # Only the chosen subcommand is imported, which keeps start-up quick.
    module = importlib.import_module(f"mfioc_ros.cli.{name}")
    parser = _Parser(prog=f"mfioc {name}", description=COMMANDS[name], allow_abbrev=False)
    module.add_arguments(parser)
    try:
        args = parser.parse(rest)
    except SystemExit:  # help was printed
        return 0
    status: int = module.run(args)
    return status


def _node(words: list[str]) -> int:
    if words[:1] in (["-h"], ["--help"]):
        console.say(f"usage: {_NODE_USAGE}\n\n{COMMANDS['node']}")
        return 0
    if words[:1] not in ([], ["--ros-args"]):
        raise InputError(f"the node takes ROS parameters, not {words[0]}. Run `{_NODE_USAGE}`.")
    from mfioc_ros.ros import process

    return process.main("estimator", words)


def _overview() -> str:
    return "\n".join(
        [
            "usage: mfioc COMMAND [--help] ...",
            "",
            "Recover the controller behind a robot's state and command.",
            "",
            *(f"  {name:<10}{text}" for name, text in COMMANDS.items()),
            "",
            "Exit status: 0 for the verdict ok, 1 for any other verdict, 2 for bad input.",
        ]
    )


def _hint(word: str, known: Iterable[str], program: str) -> str:
    near = difflib.get_close_matches(word, known, n=1)
    return f"Did you mean {near[0]}?" if near else f"See `{program} --help`."


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")

    def parse(self, words: list[str]) -> argparse.Namespace:
        """Parse with files and flags in any order."""
        args, unknown = self.parse_known_intermixed_args(self._join_values(words))
        if unknown:
            word = unknown[0].partition("=")[0]
            hint = _hint(word, self._option_string_actions, self.prog)
            raise InputError(f"`{self.prog}` does not take {word}. {hint}")
        return args

    def _join_values(self, words: list[str]) -> list[str]:
        """Write `--reference -1,0` as `--reference=-1,0`, which argparse takes for two flags."""
        flags = self._option_string_actions
        joined = [""]
        for word in words:
            awaited = joined[-1] in flags and flags[joined[-1]].nargs != 0
            if awaited and word.startswith("-") and not word.startswith("--") and word not in flags:
                joined[-1] += f"={word}"
            else:
                joined.append(word)
        return joined[1:]
