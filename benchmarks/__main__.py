"""Run benchmarks side by side and write their sections of docs/benchmarks.md."""

from __future__ import annotations

import argparse
import importlib
import os
import platform
import re
import sys
import time
from importlib.metadata import version
from pathlib import Path

from benchmarks.measure import DOCS
from mfioc_ros.support.atomic import write_atomically
from mfioc_ros.support.threads import one_thread

# Modules with `run(quick: bool) -> str`, in the page's order.
NAMES = (
    "recordings",
    "motion",
    "discover",
    "foreign",
    "paper",
    "cost",
    "noise",
    "weights",
    "plants",
    "excitation",
    "faults",
    "memory",
    "observer",
    "schedules",
    "updates",
    "loading",
    "soak",
)

HEADING = """# Benchmarks

`make bench` measures everything on this page and rewrites it; `python -m benchmarks NAME` does so
for one section. Peers run in the same process and on the same data, with one BLAS thread, so
trust the ratios more than the times.
"""


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(NAMES)}")
    parser.add_argument("--quick", action="store_true", help="small sizes; only print the results")
    args = parser.parse_args(argv)
    if unknown := [name for name in args.names if name not in NAMES]:
        parser.error(f"no benchmark is called {unknown[0]}; choose from {', '.join(NAMES)}")

    for name in args.names or NAMES:
        command = f"python -m benchmarks {name}" + " --quick" * args.quick
        print(f"{command} ...", file=sys.stderr, flush=True)
        module = importlib.import_module(f"benchmarks.{name}")
        started = time.perf_counter()
        with one_thread():
            section = module.run(args.quick).strip()
        section += f"\n\n*`{command}`, {time.perf_counter() - started:.0f} s on {machine()}.*\n"
        print(section, flush=True)
        if not args.quick:
            replace_section(DOCS / "benchmarks.md", name, section)
    return 0


def replace_section(page: Path, name: str, section: str) -> None:
    """Rewrite one benchmark's part of the page, and keep the others."""
    text = page.read_text(encoding="utf-8") if page.exists() else ""
    parts = re.split(r"^<!-- (\w+) -->\n", text, flags=re.MULTILINE)
    sections = {**dict(zip(parts[1::2], parts[2::2], strict=True)), name: section}
    kept = [f"<!-- {key} -->\n{sections[key].strip()}\n" for key in NAMES if key in sections]
    write_atomically(page, "\n".join([HEADING, *kept]))


def machine() -> str:
    details = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.+)", details.read_text() if details.exists() else "")
    return (
        f"{model[1] if model else platform.machine()} ({os.cpu_count()} cores), "
        f"Python {platform.python_version()}, NumPy {version('numpy')}, SciPy {version('scipy')}"
    )


if __name__ == "__main__":
    sys.exit(main())
