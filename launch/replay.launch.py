"""A bag played into the estimator under simulation time."""

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, Shutdown
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue
from launch_ros.substitutions import FindPackageShare


def end_on_failure(event, context):
    """After a bag that played, the estimator stays up for ~/save and late subscribers."""
    return [Shutdown(reason=f"{event.process_name} failed")] if event.returncode else []


def generate_launch_description():
    default = PathJoinSubstitution([FindPackageShare("mfioc_ros"), "config", "estimator.yaml"])
    playing = {
        name: ParameterValue(LaunchConfiguration(name), value_type=kind)
        for name, kind in (("bag", str), ("speed", float), ("loop", bool))
    }
    common = {"package": "mfioc_ros", "output": "screen", "on_exit": end_on_failure}
    return LaunchDescription(
        [
            DeclareLaunchArgument("bag", description="The bag to play."),
            DeclareLaunchArgument("params_file", default_value=default, description="Selectors."),
            DeclareLaunchArgument("speed", default_value="1.0", description="Times real time."),
            DeclareLaunchArgument("loop", default_value="false", description="Play it for ever."),
            Node(executable="replay", parameters=[playing], **common),
            Node(
                executable="estimator",
                ros_arguments=[
                    *("--params-file", LaunchConfiguration("params_file")),
                    *("--param", "use_sim_time:=true"),
                ],
                **common,
            ),
        ]
    )
