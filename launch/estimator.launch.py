"""The estimator alone: ros2 launch mfioc_ros estimator.launch.py params_file:=robot.yaml"""

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument
from launch.substitutions import LaunchConfiguration

from mfioc_ros.ros.launching import estimator, estimator_arguments, params_file_argument


def generate_launch_description():
    return LaunchDescription(
        [
            params_file_argument(),
            DeclareLaunchArgument("namespace", default_value="", description="The node's."),
            *estimator_arguments(),
            estimator(namespace=LaunchConfiguration("namespace")),
        ]
    )
