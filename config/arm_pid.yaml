# A simulated two-joint arm under a PID at 100 Hz. Its integrals are not logged: law auto finds them.
# For simulation.launch.py params_file:=<this file>.
simulator:
  ros__parameters:
    plant: arm
    expert: pid
    reference_step: 0.3
    reference_interval: 1.5
    measurement_noise: 0.0001

# The estimator, under any name.
/*:
  ros__parameters:
    law: auto
    state: [
      "/joint_states.position[shoulder]", "/joint_states.position[elbow]",
      "/joint_states.velocity[shoulder]", "/joint_states.velocity[elbow]"
    ]
    command: ["/command.data[0]", "/command.data[1]"]
    reference: ["/reference.data[0]", "/reference.data[1]", "0", "0"]

# With follower:=true, a second arm that has no expert, and follows the first one's set points.
/second/simulator:
  ros__parameters:
    plant: arm
    command_topic: /second/command

/second/follower:
  ros__parameters:
    estimate_topic: /mfioc/estimate
    strict: true
    whole_law: true
    state: [
      "joint_states.position[shoulder]", "joint_states.position[elbow]",
      "joint_states.velocity[shoulder]", "joint_states.velocity[elbow]"
    ]
    reference: ["/reference.data[0]", "/reference.data[1]", "0", "0"]
    command_topic: /second/command
    command_limit: [50.0, 50.0]
