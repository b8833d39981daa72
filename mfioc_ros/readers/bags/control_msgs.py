"""Field layouts of control_msgs and ackermann_msgs, for bags that predate embedded definitions."""

from __future__ import annotations

_HEADER = "std_msgs/Header header"


def _floats(names: str) -> list[str]:
    return [f"float64 {name}" for name in names.split()]


def _arrays(names: str) -> list[str]:
    return [f"float64[] {name}" for name in names.split()]


def _pid_state(names: str) -> list[str]:
    return [
        _HEADER,
        "builtin_interfaces/Duration timestep",
        *_floats(f"error error_dot {names} output"),
    ]


def _trajectory_state(points: str, multi_dof: bool = True) -> list[str]:
    fields = [_HEADER, "string[] joint_names"]
    fields += [f"trajectory_msgs/JointTrajectoryPoint {name}" for name in points.split()]
    if multi_dof:
        fields.append("string[] multi_dof_joint_names")
        kind = "trajectory_msgs/MultiDOFJointTrajectoryPoint"
        fields += [f"{kind} multi_dof_{name}" for name in points.split()]
    return fields


# A type that changed between releases has several layouts; a message decodes with only one.
_CONTROL: dict[str, list[list[str]]] = {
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
    "PidState": [
        _pid_state("p_error i_error d_error p_term i_term d_term i_max i_min"),
        _pid_state("i_term p_gain i_gain d_gain"),
    ],
    "SteeringControllerStatus": [
        [
            _HEADER,
            *_arrays("traction_wheels_position traction_wheels_velocity steer_positions"),
            *_arrays("linear_velocity_command steering_angle_command"),
        ]
    ],
    "MecanumDriveControllerState": [
        [
            _HEADER,
            *_floats("front_left_wheel_velocity back_left_wheel_velocity"),
            *_floats("back_right_wheel_velocity front_right_wheel_velocity"),
            "geometry_msgs/Twist reference_velocity",
        ]
    ],
    "JointJog": [
        [_HEADER, "string[] joint_names", *_arrays("displacements velocities"), "float64 duration"]
    ],
    "GripperCommand": [_floats("position max_effort")],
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

_DRIVE = "steering_angle steering_angle_velocity speed acceleration jerk"
_ACKERMANN: dict[str, list[list[str]]] = {
    "AckermannDrive": [[f"float32 {name}" for name in _DRIVE.split()]],
    "AckermannDriveStamped": [[_HEADER, "AckermannDrive drive"]],
}
LAYOUTS = {"control_msgs": _CONTROL, "ackermann_msgs": _ACKERMANN}
