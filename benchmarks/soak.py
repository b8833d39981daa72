"""The estimator left running at 1 kHz, beside a subscriber that does nothing."""

from __future__ import annotations

import signal
import statistics
import sys
from typing import Any

import numpy as np
import psutil

from benchmarks.measure import duration, table
from mfioc_ros.options import build
from mfioc_ros.ros.process import missing_ros
from mfioc_ros.sim.options import SimOptions
from mfioc_ros.sim.simulation import Simulation
from mfioc_ros.sim.topics import selectors

ROBOT = {"plant": "quadrotor", "dt": 0.001, "process_noise": 0.0004}
WARM_UP, STALL, RECOVERY = 15, 5, 15  # seconds
BARE = """
import rclpy
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

rclpy.init()
node = rclpy.create_node("bare")
qos = QoSProfile(depth=2000, reliability=ReliabilityPolicy.BEST_EFFORT)
node.create_subscription(JointState, "/joint_states", lambda message: None, qos)
node.create_subscription(Float64MultiArray, "/command", lambda message: None, qos)
rclpy.spin(node)
"""


def run(quick: bool) -> str:
    if problem := missing_ros():
        return f"## The node at 1 kHz\n\nNot run: {problem}"
    seconds = 40 if quick else 600
    method = (
        f"A simulated quadrotor (12 states, 4 commands) publishes state and command best-effort at "
        f"1 kHz each. The estimator, with default settings, and a bare rclpy subscriber listen "
        f"together for {seconds} s, after {WARM_UP} s of warm-up. Intake is all the estimator's "
        f"CPU but the fit. Then the estimator is frozen for {STALL} s, which overflows its queues."
    )
    return f"## The node at 1 kHz\n\n{method}\n\n{table(['', 'measured'], _soak(seconds))}"


def _soak(seconds: int) -> list[tuple[str, str]]:
    from diagnostic_msgs.msg import DiagnosticArray

    from mfioc_ros.msg import LqrEstimate
    from mfioc_ros.ros.node import LATCHED
    from mfioc_ros.ros.sandbox import Sandbox

    total = WARM_UP + seconds + STALL + RECOVERY
    options = build(SimOptions, ROBOT)
    true = Simulation(options).expert.K.ravel()
    with Sandbox() as sandbox:
        estimator = psutil.Process(sandbox.start("estimator", **selectors(options)).process.pid)
        bare: list[psutil.Process] = []
        reports: list[dict[str, float]] = []
        errors: list[float] = []

        def note(message: Any) -> None:
            values = {pair.key: float(pair.value) for pair in message.status[0].values}
            values["intake"] = sum(estimator.cpu_times()[:2]) - values["solve_cpu"]
            values["bare"] = sum(sum(process.cpu_times()[:2]) for process in bare)
            values["memory"] = estimator.memory_info().rss / 2**20
            reports.append(values | {"published": len(errors)})

        def until(condition: Any, patience: float) -> int:
            """The index of the first report that meets the condition."""
            if not sandbox.spin_until(lambda: reports and condition(reports[-1]), patience):
                raise RuntimeError("".join(child.output for child in sandbox.children))
            return len(reports) - 1

        def compare(message: Any) -> None:
            errors.append(float(np.linalg.norm(message.k.data - true) / np.linalg.norm(true)))

        sandbox.node.create_subscription(DiagnosticArray, "/diagnostics", note, 10)
        sandbox.node.create_subscription(LqrEstimate, "/mfioc/estimate", compare, LATCHED)
        until(lambda report: True, 60)
        simulator = sandbox.start("simulator", **ROBOT, duration=total, wait=True)
        until(lambda report: report["received"], 60)  # the simulator waits for the estimator alone
        bare.append(psutil.Process(sandbox.run([sys.executable, "-c", BARE]).process.pid))
        first = until(lambda report: report["received"] >= 2000 * WARM_UP, 120)
        last = until(lambda r: r["received"] >= 2000 * (WARM_UP + seconds), 3 * seconds)
        estimator.send_signal(signal.SIGSTOP)
        try:
            sandbox.spin_until(lambda: False, STALL)
        finally:
            estimator.send_signal(signal.SIGCONT)
        until(lambda r: simulator.process.poll() is not None and not r["rate /command"], 120)
    return _rows(reports[first : last + 1], reports[-1], 2 * (1000 * total + 1), errors)


def _rows(
    steady: list[dict[str, float]], final: dict[str, float], sent: int, errors: list[float]
) -> list[tuple[str, str]]:
    gained = {key: steady[-1][key] - steady[0][key] for key in steady[0]}
    messages, tenth = gained["received"], len(steady) // 10
    memory = [
        statistics.median(report["memory"] for report in part)
        for part in (steady[:tenth], steady[-tenth:])
    ]
    solve = statistics.median(report["solve_time"] for report in steady)
    solve_cpu = gained["solve_cpu"] / max(gained["solves"], 1)
    intake, bare = (1e6 * gained[key] / messages for key in ("intake", "bare"))
    overflowed = final["dropped"] - steady[-1]["dropped"]
    return [
        ("messages received, lost", f"{messages:,.0f}, {gained['dropped']:,.0f}"),
        ("fits, estimates published", f"{gained['solves']:.0f}, {gained['published']:.0f}"),
        ("seconds in which the estimate was not valid", f"{sum(not r['valid'] for r in steady)}"),
        ("a fit: median time, mean CPU", f"{duration(solve)}, {duration(solve_cpu)}"),
        ("largest error of a published K", f"{max(errors, default=np.nan):.1e}"),
        ("memory in the first and the last tenth", f"{memory[0]:.0f} MB, {memory[1]:.0f} MB"),
        ("CPU a message: intake, bare subscriber", f"{intake:.0f} µs, {bare:.0f} µs"),
        ("intake over bare subscriber (target: at most 1.5)", f"{intake / bare:.2f}"),
        ("frozen: messages counted as dropped", f"{overflowed:,.0f}"),
        ("frozen: estimates published afterwards", f"{len(errors) - steady[-1]['published']:.0f}"),
        (
            f"of all {sent:,} sent, neither received nor counted",
            f"{sent - final['received'] - final['dropped']:,.0f}",
        ),
    ]
