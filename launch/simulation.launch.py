"""A simulated robot and the estimator; on request a follower, or an experiment for the weights."""

import tempfile

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction, RegisterEventHandler
from launch.event_handlers import OnShutdown
from launch.substitutions import LaunchConfiguration, PythonExpression

from mfioc_ros.ros.launching import estimator, estimator_arguments, node, params_file_argument

PLANTS = ["paper", "cartpole", "quadrotor", "car"]  # those with a file in config/
ON = ("true", "1")
SWITCH = {"default_value": "false", "choices": ["true", "false", "True", "False", "1", "0"]}


def is_on(context, argument):
    return context.launch_configurations[argument].lower() in ON


def start(context):
    name = context.launch_configurations["name"]
    simulated = is_on(context, "use_sim_time")
    heard = [(f"/mfioc/{topic}", f"/{name}/{topic}") for topic in ("estimate", "status")]
    actions = [node("simulator", ["--param", "publish_clock:=true"] * simulated), estimator()]
    if is_on(context, "follower"):
        actions.append(node("simulator", namespace="second"))
        actions.append(node("follower", namespace="second", remappings=heard))
    if is_on(context, "experiment"):
        folder = tempfile.TemporaryDirectory(prefix="mfioc-")
        plan = ["--param", f"plan_file:={folder.name}/plan.json"]
        actions.append(RegisterEventHandler(OnShutdown(on_shutdown=lambda *_: folder.cleanup())))
        actions.append(node("exciter", plan))
        actions.append(node("experimenter", plan, remappings=heard))
    return actions


def generate_launch_description():
    experiment = "In place of the plant, run an arm and find its weights with planned dither."
    asked, plant = LaunchConfiguration("experiment"), LaunchConfiguration("plant")
    file = ["'experiment.yaml' if '", asked, f"'.lower() in {ON} else '", plant, ".yaml'"]
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                "plant", default_value="paper", choices=PLANTS, description="The robot."
            ),
            DeclareLaunchArgument("follower", description="Drive a second robot too.", **SWITCH),
            DeclareLaunchArgument("experiment", description=experiment, **SWITCH),
            params_file_argument(PythonExpression(file)),
            *estimator_arguments(),
            OpaqueFunction(function=start),
        ]
    )
