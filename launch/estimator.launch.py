"""The estimator alone: ros2 launch mfioc_ros estimator.launch.py params_file:=robot.yaml"""

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import Node
from launch_ros.substitutions import FindPackageShare


def generate_launch_description():
    default = PathJoinSubstitution([FindPackageShare("mfioc_ros"), "config", "estimator.yaml"])
    return LaunchDescription(
        [
            DeclareLaunchArgument("params_file", default_value=default, description="Parameters."),
            DeclareLaunchArgument("namespace", default_value="", description="The node's."),
            Node(
                package="mfioc_ros",
                executable="estimator",
                namespace=LaunchConfiguration("namespace"),
                # As an argument, so that a file which is not there is an error and not a warning.
                ros_arguments=["--params-file", LaunchConfiguration("params_file")],
                output="screen",
            ),
        ]
    )
