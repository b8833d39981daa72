"""A bag played into the estimator under simulation time."""

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, Shutdown
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from mfioc_ros.ros.launching import estimator, estimator_arguments, params_file_argument


def end_on_failure(event, context):
    """After a bag that played, the estimator stays up for ~/save and late subscribers."""
    return [Shutdown(reason=f"{event.process_name} failed")] if event.returncode else []


def generate_launch_description():
    playing = {
        name: ParameterValue(LaunchConfiguration(name), value_type=kind)
        for name, kind in (("bag", str), ("speed", float), ("loop", bool))
    }
    player = {"package": "mfioc_ros", "executable": "replay", "output": "screen"}
    return LaunchDescription(
        [
            DeclareLaunchArgument("bag", description="The bag to play."),
            params_file_argument(),
            DeclareLaunchArgument("speed", default_value="1.0", description="Times real time."),
            DeclareLaunchArgument("loop", default_value="false", description="Play it for ever."),
            *estimator_arguments(use_sim_time="true"),
            Node(parameters=[playing], on_exit=end_on_failure, **player),
            estimator(on_exit=end_on_failure),
        ]
    )
