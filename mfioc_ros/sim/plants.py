"""The built-in plants. Each rests at x = 0 under u = 0."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from math import cos, sin, tan

import numpy as np

from mfioc_ros.support.arrays import Array

GRAVITY = 9.81


@dataclass(frozen=True)
class Plant:
    """A robot `dx/dt = motion(x, u)`, its linearisation (A, B) and its designer's weights."""

    joints: tuple[str, ...]  # the state is their positions, then their velocities if it has any
    command_names: tuple[str, ...]
    A: Array
    B: Array
    Q: Array
    R: Array
    x0: Array
    steered: int  # the reference moves this many leading states
    dt: float
    duration: float
    process_noise: float = 0.0
    motion: Callable[[Array, Array], Array] | None = None  # None: the plant is linear
    at_speed: Callable[[float], tuple[Array, Array]] | None = None  # A and B, if they vary
    speeds: tuple[float, ...] = ()  # at which its expert's gains are designed

    def speed(self, t: Array | float) -> Array:
        """It swings between the slowest and the fastest design, three times in a recording."""
        low, high = self.speeds[0], self.speeds[-1]
        return np.asarray((low + high + (high - low) * np.sin(6 * np.pi * t / self.duration)) / 2)

    @property
    def state_names(self) -> tuple[str, ...]:
        rates = tuple(f"{joint}_rate" for joint in self.joints)
        return (self.joints + rates)[: len(self.x0)]


def _paper() -> Plant:
    """The example of Yu, Feng, Jiang and Ni (arXiv 2507.19965)."""
    return Plant(
        joints=("x1", "x2", "x3"),
        command_names=("u1", "u2"),
        A=np.array([[-0.650, -0.109, -0.066], [-0.109, -0.995, -0.093], [-0.066, -0.093, -0.733]]),
        B=np.array([[0.650, 0.343], [-0.215, -0.319], [0.778, -0.101]]),
        Q=np.array([[1.393, 0.120, 0.146], [0.120, 3.559, -1.960], [0.146, -1.960, 1.702]]),
        R=np.array([[3.761, -0.324], [-0.324, 3.719]]),
        x0=np.array([-0.746, 1.231, 0.548]),
        steered=3,
        dt=0.1,
        duration=8.0,
    )


def _cartpole() -> Plant:
    """A point mass on a light pole, upright at angle 0, on a cart pushed by a force."""
    cart, bob, length = 1.0, 0.2, 0.5

    def motion(x: Array, u: Array) -> Array:
        _, angle, speed, spin = x.tolist()
        s, c = sin(angle), cos(angle)
        acceleration = (u[0] + bob * s * (length * spin**2 - GRAVITY * c)) / (cart + bob * s**2)
        return np.array([speed, spin, acceleration, (GRAVITY * s - acceleration * c) / length])

    A = np.eye(4, k=2)
    A[2:, 1] = -bob * GRAVITY / cart, (cart + bob) * GRAVITY / (cart * length)
    return Plant(
        joints=("cart", "pole"),
        command_names=("force",),
        A=A,
        B=np.array([[0.0], [0.0], [1 / cart], [-1 / (cart * length)]]),
        Q=np.diag([10.0, 40.0, 4.0, 2.0]),
        R=np.eye(1),
        x0=np.array([0.3, 0.1, -0.2, 0.3]),
        steered=1,
        dt=0.02,
        duration=20.0,
        motion=motion,
    )


def _quadrotor() -> Plant:
    """A rigid body on four rotors in a plus; each command is a rotor's thrust above hover.

    Angles are yaw-pitch-roll Euler angles, and their "rates" are the body's angular velocity.
    """
    mass, arm, drag = 1.0, 0.2, 0.05
    inertia = np.array([0.025, 0.02, 0.04])
    torque = np.array([[0, arm, 0, -arm], [-arm, 0, arm, 0], [drag, -drag, drag, -drag]])
    spin_up = torque / inertia[:, None]
    gyroscopic = (np.roll(inertia, -1) - np.roll(inertia, -2)) / inertia

    def motion(x: Array, u: Array) -> Array:
        roll, pitch, yaw, vx, vy, vz, p, q, r = x[3:].tolist()
        lift = GRAVITY + u.sum() / mass
        turn = q * sin(roll) + r * cos(roll)
        forward, sideways = lift * cos(roll) * sin(pitch), -lift * sin(roll)
        turning = p + turn * tan(pitch), q * cos(roll) - r * sin(roll), turn / cos(pitch)
        acceleration = (
            forward * cos(yaw) - sideways * sin(yaw),
            forward * sin(yaw) + sideways * cos(yaw),
            lift * cos(roll) * cos(pitch) - GRAVITY,
        )
        spin = spin_up @ u + gyroscopic * (q * r, p * r, p * q)
        return np.array([vx, vy, vz, *turning, *acceleration, *spin])

    A = np.eye(12, k=6)
    A[6, 4], A[7, 3] = GRAVITY, -GRAVITY
    return Plant(
        joints=("x", "y", "z", "roll", "pitch", "yaw"),
        command_names=("front", "left", "back", "right"),
        A=A,
        B=np.vstack([np.zeros((8, 4)), np.full(4, 1 / mass), spin_up]),
        Q=np.diag([4.0, 3.0, 10.0, 6.0, 5.0, 2.0, 1.0, 1.5, 2.5, 0.4, 0.3, 0.5]),
        R=np.eye(4),
        x0=np.array([0.1, -0.1, 0.1, 0.02, -0.03, 0.1, 0.0, 0.05, -0.05, 0.1, 0.0, -0.1]),
        steered=3,
        dt=0.02,
        duration=60.0,
        process_noise=0.002,  # one free decay cannot tell twelve modes apart
        motion=motion,
    )


def _arm() -> Plant:
    """Two links in a level plane, with point masses at their ends and the elbow bent at rest."""
    masses, length, friction, bend = (2.0, 1.0), 0.4, 0.3, 1.0
    upper, fore = sum(masses) * length**2, masses[1] * length**2

    def inertia(elbow: float) -> Array:
        shared = fore * (1 + cos(bend + elbow))
        return np.array([[upper - fore + 2 * shared, shared], [shared, fore]])

    def motion(x: Array, u: Array) -> Array:
        _, elbow, first, second = x.tolist()
        swing = fore * sin(bend + elbow) * np.array([second * (2 * first + second), -(first**2)])
        return np.append(x[2:], np.linalg.solve(inertia(elbow), u + swing - friction * x[2:]))

    mobility = np.linalg.inv(inertia(0.0))
    A = np.eye(4, k=2)
    A[2:, 2:] = -friction * mobility
    return Plant(
        joints=("shoulder", "elbow"),
        command_names=("shoulder_torque", "elbow_torque"),
        A=A,
        B=np.vstack([np.zeros((2, 2)), mobility]),
        Q=np.diag([400.0, 100.0, 10.0, 2.0]),
        R=np.eye(2),
        x0=np.array([0.1, -0.1, 0.0, 0.0]),
        steered=2,
        dt=0.01,
        duration=30.0,
        motion=motion,
    )


def _car() -> Plant:
    """The linear bicycle model about a straight lane, at a speed that its driver varies."""
    mass, inertia = 1500.0, 2500.0
    grips, arms = np.array([8e4, 9e4]), np.array([1.2, -1.6])  # N/rad and m, front and rear
    force, moment, spin = (grips @ arms**power for power in range(3))
    B = np.array([[0.0], [0.0], [grips[0] / mass], [grips[0] * arms[0] / inertia]])

    def at_speed(speed: float) -> tuple[Array, Array]:
        A = np.eye(4, k=2)
        A[2, 1:] = np.array([force, -force / speed, -moment / speed]) / mass
        A[3, 1:] = np.array([moment, -moment / speed, -spin / speed]) / inertia
        return A, B

    return Plant(
        joints=("offset", "heading"),
        command_names=("steering",),
        A=at_speed(15.0)[0],
        B=B,
        Q=np.diag([0.04, 0.5, 0.01, 0.05]),
        R=np.eye(1),
        x0=np.array([0.5, 0.02, 0.0, 0.0]),
        steered=1,
        dt=0.02,
        duration=60.0,
        process_noise=0.002,  # every speed must see some motion
        at_speed=at_speed,
        speeds=(5.0, 10.0, 15.0, 20.0, 25.0),
    )


PLANTS = {
    "paper": _paper(),
    "cartpole": _cartpole(),
    "quadrotor": _quadrotor(),
    "arm": _arm(),
    "car": _car(),
}
