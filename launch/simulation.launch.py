"""A simulated robot and the estimator, and on request a follower with a robot of its own."""

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import Node
from launch_ros.substitutions import FindPackageShare

from mfioc_ros.sim.plants import PLANTS


def node(executable, **details):
    arguments = ["--params-file", LaunchConfiguration("params_file")]
    return Node(
        package="mfioc_ros",
        executable=executable,
        ros_arguments=arguments,
        output="screen",
        **details,
    )


def generate_launch_description():
    config = PathJoinSubstitution([FindPackageShare("mfioc_ros"), "config"])
    second = {"namespace": "second", "condition": IfCondition(LaunchConfiguration("follower"))}
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                "plant", default_value="paper", choices=list(PLANTS), description="The robot."
            ),
            DeclareLaunchArgument(
                "follower", default_value="false", description="Drive a second robot too."
            ),
            DeclareLaunchArgument(
                "params_file",
                default_value=[config, "/", LaunchConfiguration("plant"), ".yaml"],
                description="Parameters of all the nodes, in place of the plant's own file.",
            ),
            node("simulator"),
            node("estimator"),
            node("simulator", **second),
            node("follower", **second),
        ]
    )
