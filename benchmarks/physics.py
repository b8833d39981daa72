"""A cart-pole, an arm and a quadrotor whose motion is MuJoCo's, under LQR about their poise."""

from dataclasses import dataclass

import mujoco
import numpy as np

from benchmarks import robots

PERIOD, SUBSTEPS = 0.01, 2

_OPTION = f"""
<option timestep="{PERIOD / SUBSTEPS}" integrator="RK4"><flag contact="disable"/></option>"""

_CARTPOLE = """
<worldbody><body>
  <joint name="rail" type="slide" axis="1 0 0" damping="0.1"/>
  <geom type="box" size=".1 .05 .05" mass="1"/>
  <body><joint axis="0 1 0" damping="0.002"/>
    <geom type="capsule" fromto="0 0 0 0 0 .8" size=".02" mass=".3"/></body>
</body></worldbody>
<actuator><motor joint="rail"/></actuator>"""

_ARM = """
<worldbody><body euler="0 -40 0">
  <joint name="shoulder" axis="0 1 0" damping="0.3" armature="0.02"/>
  <geom type="capsule" fromto="0 0 0 .4 0 0" size=".04" mass="2"/>
  <body pos=".4 0 0" euler="0 70 0">
    <joint name="elbow" axis="0 1 0" damping="0.2" armature="0.02"/>
    <geom type="capsule" fromto="0 0 0 .35 0 0" size=".03" mass="1.2"/></body>
</body></worldbody>
<actuator><motor joint="shoulder"/><motor joint="elbow"/></actuator>"""

_ROTORS = [(0.15, 0.15, 1), (-0.15, 0.15, -1), (-0.15, -0.15, 1), (0.15, -0.15, -1)]
_QUADROTOR = f"""
<worldbody><body><freejoint/><geom type="box" size=".17 .17 .03" mass="1.3"/>
  {"".join(f'<site name="r{k}" pos="{x} {y} 0"/>' for k, (x, y, _) in enumerate(_ROTORS))}
</body></worldbody>
<actuator>
  {"".join(f'<motor site="r{k}" gear="0 0 1 0 0 {0.03 * r[2]}"/>' for k, r in enumerate(_ROTORS))}
</actuator>"""

# The model, the diagonal of Q, dither that tilts it by a few degrees, and the states to steer.
ROBOTS = {
    "cart-pole": (_CARTPOLE, [10, 100, 1, 1], 3.0, [0]),
    "arm": (_ARM, [200, 100, 2, 1], 2.0, [0, 1]),
    "quadrotor": (_QUADROTOR, [8, 8, 20, 4, 4, 2, 2, 2, 4, 0.2, 0.2, 0.5], 0.4, [0, 1, 2, 5]),
}


@dataclass
class Rig:
    """A model at rest under `trim`, and the LQR design on its linearisation."""

    model: mujoco.MjModel
    trim: np.ndarray
    robot: robots.Robot
    dither: float
    steered: list

    def run(self, rng, added, reference=None, process=0.0, sensor=0.0):
        """Times, states and commands. `process` is a white force, as a share of the dither's."""
        model, data = self.model, mujoco.MjData(self.model)
        count, half = len(added), model.nv
        x, u = sensor * rng.normal(size=(count, 2 * half)), self.trim + added
        if reference is not None:
            u += reference @ self.robot.K.T
        size = self.dither * np.linalg.norm(self.robot.B[half:], axis=1) * PERIOD
        kicks, position = process * size * rng.normal(size=(count, half)), np.zeros(half)
        for k in range(count):
            mujoco.mj_differentiatePos(model, position, 1, model.qpos0, data.qpos)
            x[k] += np.append(position, data.qvel)
            u[k] -= self.robot.K @ x[k]
            data.ctrl[:] = u[k]
            data.qvel += kicks[k]
            mujoco.mj_step(model, data, SUBSTEPS)
        return np.arange(count) * PERIOD, x, u


def rig(name):
    body, weights, dither, steered = ROBOTS[name]
    model = mujoco.MjModel.from_xml_string(f"<mujoco>{_OPTION}{body}</mujoco>")
    n, m = 2 * model.nv, model.nu

    def acceleration(z):
        data = mujoco.MjData(model)
        mujoco.mj_integratePos(model, data.qpos, z[: n // 2], 1)
        data.qvel[:], data.ctrl[:] = z[n // 2 : n], z[n:]
        mujoco.mj_forward(model, data)
        return data.qacc.copy()

    def slopes(z):
        nudges = 1e-5 * np.eye(n + m)
        return np.array([acceleration(z + e) - acceleration(z - e) for e in nudges]).T / 2e-5

    zero = np.zeros(n + m)
    trim = np.linalg.lstsq(slopes(zero)[:, n:], -acceleration(zero), rcond=None)[0]
    pair = np.vstack([np.eye(n // 2, n + m, n // 2), slopes(np.append(zero[:n], trim)).round(8)])
    robot = robots.design(pair[:, :n], pair[:, n:], np.diag(weights) * 1.0, np.eye(m), PERIOD)
    return Rig(model, trim, robot, dither, steered)
