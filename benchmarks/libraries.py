"""One mechanism under controllers from WPILib, simple-pid, python-control and OSQP."""

from dataclasses import dataclass, field

import control
import numpy as np
import osqp
import simple_pid
from scipy import sparse
from wpimath import controller, estimator, system, trajectory

from benchmarks.lqg import held

DT, VOLTS, SAMPLES = 0.02, 12.0, 1200


@dataclass
class Run:
    """A log, the options that its user would give, and the designer's numbers."""

    x: np.ndarray
    u: np.ndarray
    options: dict
    gains: dict  # by the name of a state, or the kind of a derived one
    matrices: dict = field(default_factory=dict)  # L, and Q at R = 1


class Arm:
    """`kA dv/dt = u - kV v - kG cos q`, pushed at random, under goals that step every 2 s."""

    def __init__(self, rng):
        self.rng, self.kV, self.kA = rng, rng.uniform(0.5, 1.5), rng.uniform(0.1, 0.3)
        self.A = np.array([[0, 1], [0, -self.kV / self.kA]])
        self.B, self.C = np.array([[0], [1 / self.kA]]), np.eye(1, 2)
        self.Ad, self.Bd = held(self.A, self.B, DT)
        self.goals = np.repeat(rng.uniform(-1, 1, SAMPLES // 100), 100)[:, None] * [1, 0]
        self.P, self.I, self.D = rng.uniform([5, 1, 0.1], [12, 5, 0.4])
        self.Q = np.diag(rng.uniform([40, 0.5], [150, 3]))

    def run(self, law, kG=0.0, late=0):
        """The measured (q, v), and the commands of `law(k, measured)`, acting `late` steps on."""
        x, states, u = np.zeros(2), np.empty((SAMPLES, 2)), np.zeros((SAMPLES, 1))
        for k in range(SAMPLES):
            states[k] = x + self.rng.normal(size=2) * [1e-3, 1e-2]
            u[k] = np.clip(law(k, states[k]), -VOLTS, VOLTS)
            push = 0.2 * self.rng.normal() - kG * np.cos(x[0])
            x = self.Ad @ x + self.Bd @ (u[k - late] + push)
        return states, u

    def pid(self, law, reference=None, kG=0.0):
        x, u = self.run(lambda k, x: law(k, x[0]), kG)
        reference = self.goals if reference is None else reference
        options = {"state": ["q"], "reference": reference[:, :1], "law": "auto"}
        gains = {"q": self.P, "integral": self.I, "diff": self.D}
        return Run(x[:, :1], u, options, gains)

    def lqr(self, law, K, late=0, **more):
        options = {"state": ["q", "v"], **self._design(), **more}
        return Run(*self.run(law, late=late), options, {"q": K[0], "v": K[1]}, {"Q": self.Q})

    def lqg(self, law, K, L, reference, decimals=16):
        x, u = self.run(lambda k, x: law(k, x[:1]))
        options = {"measured": ["q"], **self._design(decimals), "reference": reference}
        return Run(x[:, :1], u, options, {"q": K[0], "x2": K[1]}, {"Q": self.Q, "L": L})

    def _design(self, decimals=16):
        model = {"A": self.Ad.round(decimals), "B": self.Bd.round(decimals), "C": self.C, "dt": DT}
        options = {"dynamics": model, "time_base": "discrete", "structure": "diagonal"}
        return options | {"reference": self.goals}

    def profile(self):
        """WPILib's trapezoidal profile towards each goal: (q, v) in rows."""
        kind = trajectory.TrapezoidProfile
        profile, states = kind(kind.Constraints(2.0, 5.0)), [kind.State(0, 0)]
        for goal, _ in self.goals:
            states.append(profile.calculate(DT, states[-1], kind.State(goal, 0)))
        return np.array([(each.position, each.velocity) for each in states[1:]])


def wpilib_pid(arm, zone=np.inf):
    pid = controller.PIDController(arm.P, arm.I, arm.D, DT)
    pid.setIZone(zone)
    return arm.pid(lambda k, q: pid.calculate(q, arm.goals[k, 0]))


def wpilib_profile(arm, kG=0.0):
    pid, profile = controller.PIDController(arm.P, arm.I, arm.D, DT), arm.profile()
    forward = controller.ArmFeedforward(0.2, kG, arm.kV)
    return arm.pid(
        lambda k, q: pid.calculate(q, profile[k, 0]) + forward.calculate(*profile[k]), profile, kG
    )


def _wpilib_regulator(arm):
    plant = system.LinearSystem_2_1_1(arm.A, arm.B, arm.C, np.zeros((1, 1)))
    return plant, controller.LinearQuadraticRegulator_2_1(arm.A, arm.B, arm.Q, np.eye(1), DT)


def wpilib_lqr(arm, late=0):
    plant, lqr = _wpilib_regulator(arm)
    if late:
        lqr.latencyCompensate(plant, DT, late * DT)
    return arm.lqr(lambda k, x: lqr.calculate(x, arm.goals[k]), np.ravel(lqr.K()), late)


def wpilib_loop(arm, profiled=False, decimals=16):
    plant, lqr = _wpilib_regulator(arm)
    kalman = estimator.KalmanFilter_2_1_1(plant, [0.02, 0.5], [0.005], DT)
    loop = system.LinearSystemLoop_2_1_1(plant, lqr, kalman, VOLTS, DT)
    reference = arm.profile() if profiled else arm.goals

    def law(k, y):
        loop.setNextR(reference[k])
        loop.correct(y)
        loop.predict(DT)
        return loop.U(0)

    run = arm.lqg(
        law, np.ravel(lqr.K()), None, reference if profiled else reference[:, 0], decimals
    )
    before = kalman.xhat().copy()  # the gain is the answer to a unit innovation
    kalman.correct(np.zeros(1), arm.C @ before + 1)
    run.matrices["L"] = (kalman.xhat() - before)[:, None]
    return run


def simple(arm, **options):
    pid = simple_pid.PID(arm.P, arm.I, arm.D, sample_time=None, output_limits=(-8, 8), **options)

    def law(k, q):
        pid.setpoint = arm.goals[k, 0]
        return pid(q, dt=DT)

    return arm.pid(law)


def control_integral(arm):
    plant = control.ss(arm.Ad, arm.Bd, np.eye(2), 0, DT)
    K = control.dlqr(plant, np.diag([*np.diag(arm.Q), 0.02]), 1, integral_action=arm.C)[0]
    block, total = control.create_statefbk_iosystem(plant, K, integral_action=arm.C)[0], [0.0]

    def law(k, x):
        inputs = [*arm.goals[k], 0.0, *x]
        u, total[:] = block.output(0, total, inputs), block.dynamics(0, total, inputs)
        return u

    options = {"state": ["q", "v"], "reference": arm.goals, "law": "auto"}
    return Run(*arm.run(law), options, {"q": K[0, 0], "v": K[0, 1], "integral": K[0, 2] / DT})


def control_lqg(arm):
    K = control.dlqr(arm.Ad, arm.Bd, arm.Q, 1)[0]
    L = control.dlqe(arm.Ad, np.eye(2), arm.C, np.diag([1e-6, 1e-3]), 1e-5)[0]
    observer = control.ss(arm.Ad - L @ arm.C, np.hstack([L, arm.Bd]), np.eye(2), 0, DT)
    estimate = np.zeros(2)

    def law(k, y):
        u = np.clip(K @ (arm.goals[k] - estimate), -VOLTS, VOLTS)
        estimate[:] = observer.dynamics(0, estimate, [*y, *u])
        return u

    return arm.lqg(law, K[0], L, arm.goals[:, 0], decimals=4)


def control_schedule(arm):
    """A table of three LQR gains over the goal."""
    plant, points = control.ss(arm.A, arm.B, np.eye(2), 0), [-1.0, 0.0, 1.0]
    gains = [control.dlqr(arm.Ad, arm.Bd, arm.Q * 3**point, 1)[0] for point in points]
    block = control.create_statefbk_iosystem(plant, (gains, points), gainsched_indices=[0])[0]
    x, u = arm.run(lambda k, x: block.output(0, [], [*arm.goals[k], 0.0, *x]))
    median = np.median(arm.goals[:, 0])
    K = [np.interp(median, points, each) for each in np.vstack(gains).T]
    options = {"state": ["q", "v"], "reference": arm.goals, "schedule": arm.goals[:, 0]}
    return Run(x, u, options, {"q": K[0], "v": K[1]})


def osqp_mpc(arm, steps=12, limit=5.0):
    """`min Σ eᵀ Q e + u²` over the horizon, with `|u| <= limit`."""
    powers = [np.linalg.matrix_power(arm.Ad, k) for k in range(steps + 1)]
    pulse = [each @ arm.Bd for each in powers]
    forced = np.block([[pulse[i - j] * (j <= i) for j in range(steps)] for i in range(steps)])
    weighted = forced.T @ np.kron(np.eye(steps), arm.Q)
    H, F = weighted @ forced + np.eye(steps), weighted @ np.vstack(powers[1:])
    solver, bounds = osqp.OSQP(), np.full(steps, limit)
    problem = sparse.csc_matrix(H), np.zeros(steps), sparse.eye(steps, format="csc")
    solver.setup(*problem, -bounds, bounds, verbose=False, eps_abs=1e-7, eps_rel=1e-7)

    def law(k, x):
        solver.update(q=F @ (x - arm.goals[k]))
        return solver.solve(raise_error=True).x[0]

    return arm.lqr(law, np.linalg.solve(H, F)[0], horizon="auto")


CONTROLLERS = {
    "WPILib `PIDController`": wpilib_pid,
    "the same, with an integral zone": lambda arm: wpilib_pid(arm, zone=0.3),
    "the same on a profile, feed-forward not logged": wpilib_profile,
    "the same, with `ArmFeedforward`'s gravity": lambda arm: wpilib_profile(arm, kG=1.2),
    "WPILib `LinearQuadraticRegulator`": wpilib_lqr,
    "the same, with latency compensation": lambda arm: wpilib_lqr(arm, late=2),
    "WPILib `LinearSystemLoop`": wpilib_loop,
    "the same on a profile, model to four decimals": lambda arm: wpilib_loop(arm, True, 4),
    "simple-pid": simple,
    "the same, P on the measurement": lambda arm: simple(arm, proportional_on_measurement=True),
    "python-control, LQR with integral action": control_integral,
    "python-control, LQG, model to four decimals": control_lqg,
    "python-control, a table of gains": control_schedule,
    "OSQP, MPC over 12 steps with limits": osqp_mpc,
}
