"""Scanning many files, here or on Dask, so that no file's failure costs another's result."""

from __future__ import annotations

import contextlib
import multiprocessing
import os
import signal
import sys
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from dataclasses import dataclass, field, replace
from typing import Any

from mfioc_ros.cli import console
from mfioc_ros.errors import InputError
from mfioc_ros.options import Options
from mfioc_ros.support.record import EstimateRecord
from mfioc_ros.support.terminal import showing_progress

_CONNECT_SECONDS = 10
_DIED = "the process that was scanning it died, most likely for lack of memory. Scan it by itself."


@dataclass(frozen=True)
class Job:
    files: tuple[str, ...]  # of one run
    options: Options
    describe: bool
    folder: str = ""  # what relative names start from, for a worker that runs elsewhere

    @property
    def name(self) -> str:
        return " + ".join(self.files)


@dataclass(frozen=True)
class Outcome:
    """Small enough to send back: the samples stay where they were read."""

    estimates: list[EstimateRecord] = field(default_factory=list)
    description: str = ""  # the file's part of the page
    error: str = ""


def scan_file(job: Job, progress: bool = False) -> Outcome:
    from mfioc_ros.pipeline import scan, with_motion
    from mfioc_ros.readers import read_recordings

    try:
        options = _anchored(job.options, job.folder)
        paths = [os.path.join(job.folder, file) for file in job.files]
        runs = read_recordings(paths, options, progress=progress)
        # Named as the user named the file, with the label of each run if it holds several.
        labels = [run.source.removeprefix(paths[0]) if len(runs) > 1 else "" for run in runs]
        runs = [replace(r, source=job.name + label) for r, label in zip(runs, labels, strict=True)]
        with showing_progress() if progress else contextlib.nullcontext():
            analyses = [with_motion(each) for run in runs for each in scan(run, options)]
        description = ""
        if job.describe:
            from mfioc_ros.report.sections import describe_scan

            description = describe_scan(job.name, analyses)
        return Outcome([analysis.estimate for analysis in analyses], description)
    except Exception as error:
        if sys.flags.dev_mode and not isinstance(error, InputError):
            raise
        return Outcome(error=console.explain(error))


def _anchored(options: Options, folder: str) -> Options:
    def anchored(source: Any) -> Any:
        if isinstance(source, str) and source != "least-norm":
            return os.path.join(folder, os.path.expanduser(source))
        return source

    return replace(
        options,
        dynamics=anchored(options.dynamics),
        prior=anchored(options.prior),
        msg_path=tuple(map(anchored, options.msg_path)),
    )


def on_this_machine(jobs: Sequence[Job], processes: int) -> Generator[Outcome, None, None]:
    """Each job's outcome, in order."""
    if min(processes, len(jobs)) == 1:
        yield from (scan_file(job, progress=True) for job in jobs)
        return
    done = 0
    while done < len(jobs):
        try:
            for outcome in _in_pool(jobs[done:], processes):
                done += 1
                yield outcome
        except BrokenExecutor:
            # One death fails all the jobs of a pool. The next runs alone, to see if it is to blame.
            try:
                yield from _in_pool([jobs[done]], 1)
            except BrokenExecutor:
                yield Outcome(error=_DIED)
            done += 1


def _in_pool(jobs: Sequence[Job], processes: int) -> Generator[Outcome, None, None]:
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(min(processes, len(jobs)), multiprocessing.get_context("spawn"))
    try:
        with _interrupts_ignored():  # workers inherit this, so only we answer Ctrl-C
            futures = [pool.submit(scan_file, job) for job in jobs]
        yield from (future.result() for future in futures)
    except BaseException:
        for worker in set(multiprocessing.active_children()) - others:
            worker.terminate()
        # The pool waits for the rest of a half-sent result for as long as any writer is open.
        with contextlib.suppress(AttributeError):
            pool._result_queue._writer.close()  # type: ignore[attr-defined]
        raise
    finally:
        pool.shutdown()


@contextlib.contextmanager
def _interrupts_ignored() -> Iterator[None]:
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


def on_cluster(jobs: Sequence[Job], address: str) -> Generator[Outcome, None, None]:
    """Each job's outcome, in order, from the workers of the Dask scheduler at `address`."""
    try:
        from distributed import Client, comm
    except ImportError as error:
        raise InputError(
            "--cluster needs Dask: pip install 'dask[distributed]'. Or use --jobs."
        ) from error
    try:
        comm.get_address_host(address)  # a Client given a malformed one hangs at exit
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"cannot reach a Dask scheduler at {address} ({error}). Give the address that "
            "`dask scheduler` prints, such as tcp://127.0.0.1:8786."
        ) from error
    with client:
        if not client.nthreads():
            console.complain(f"waiting for a worker to join {address}")
        folder = os.getcwd()
        futures = [
            client.submit(scan_file, replace(job, folder=folder), pure=False) for job in jobs
        ]
        for future in futures:
            try:
                yield future.result()
            except Exception as error:
                yield Outcome(
                    error=f"the cluster failed on it ({type(error).__name__}: {error}). Check that "
                    "its workers have this release of mfioc_ros, and enough memory."
                )
