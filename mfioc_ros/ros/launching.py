"""What the launch files share: their arguments, and a node that obeys them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import Node
from launch_ros.substitutions import FindPackageShare


def params_file_argument(default: Any = "estimator.yaml") -> Any:
    """`params_file`, by default this file of the package's config/."""
    path = PathJoinSubstitution([FindPackageShare("mfioc_ros"), "config", default])
    return DeclareLaunchArgument("params_file", default_value=path, description="Parameters.")


def estimator_arguments(use_sim_time: str = "") -> list[Any]:
    """`name` and `use_sim_time`, for `estimator`."""
    return [
        DeclareLaunchArgument("name", default_value="mfioc", description="The estimator's name."),
        DeclareLaunchArgument(
            "use_sim_time",
            default_value=use_sim_time,
            choices=["", "true", "false", "True", "False"],
            description="Take the time from /clock. Empty leaves that to the parameter file.",
        ),
    ]


def node(executable: str, arguments: Sequence[str] = (), **details: Any) -> Any:
    """One of the package's nodes, with `params_file` and then these ROS arguments."""
    # As an argument, so that a file which is not there is an error and not a warning.
    given = ["--params-file", LaunchConfiguration("params_file"), *arguments]
    return Node(
        package="mfioc_ros", executable=executable, ros_arguments=given, output="screen", **details
    )


def estimator(**details: Any) -> Any:
    """The estimator, under `params_file` and the `estimator_arguments`."""

    def make(context: Any) -> list[Any]:
        name, sim_time = (context.launch_configurations[key] for key in ("name", "use_sim_time"))
        # Both for any node and by name, so that it wins under whichever key the file has.
        settings = [f"{key}use_sim_time:={sim_time}" for key in ("", f"{name}:") if sim_time]
        arguments = [word for setting in settings for word in ("--param", setting)]
        return [node("estimator", arguments, name=name, **details)]

    return OpaqueFunction(function=make)
