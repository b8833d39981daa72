"""Field layouts of ros2_control's state messages, for bags that predate embedded definitions."""

from __future__ import annotations

_HEADER = "std_msgs/Header header"


def _floats(names: str) -> list[str]:
    return [f"float64 {name}" for name in names.split()]


def _trajectory_state(points: str, multi_dof: bool = True) -> list[str]:
    fields = [_HEADER, "string[] joint_names"]
    fields += [f"trajectory_msgs/JointTrajectoryPoint {name}" for name in points.split()]
    if multi_dof:
        fields.append("string[] multi_dof_joint_names")
        kind = "trajectory_msgs/MultiDOFJointTrajectoryPoint"
        fields += [f"{kind} multi_dof_{name}" for name in points.split()]
    return fields


# A type that changed between releases has several layouts; a message decodes with only one.
LAYOUTS: dict[str, list[list[str]]] = {
    "JointTrajectoryControllerState": [
        _trajectory_state("reference feedback error output desired actual"),
        [*_trajectory_state("reference feedback error output"), *_floats("speed_scaling_factor")],
        _trajectory_state("reference feedback error output"),
        _trajectory_state("desired actual error"),
        _trajectory_state("desired actual error", multi_dof=False),
    ],
    "JointControllerState": [
        [
            _HEADER,
            *_floats("set_point process_value process_value_dot error time_step command"),
            *_floats("p i d i_clamp"),
            "bool antiwindup",
        ]
    ],
    "DynamicJointState": [[_HEADER, "string[] joint_names", "InterfaceValue[] interface_values"]],
    "InterfaceValue": [["string[] interface_names", "float64[] values"]],
    "MultiDOFCommand": [["string[] dof_names", "float64[] values", "float64[] values_dot"]],
    "MultiDOFStateStamped": [[_HEADER, "SingleDOFState[] dof_states"]],
    "SingleDOFStateStamped": [[_HEADER, "SingleDOFState dof_state"]],
    "SingleDOFState": [
        [
            "string name",
            *_floats("reference feedback feedback_dot error error_dot time_step output"),
        ]
    ],
}
