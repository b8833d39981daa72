# A nonlinear quadrotor in gusts: 12 states, 4 commands.
# For simulation.launch.py plant:=quadrotor.
simulator:
  ros__parameters:
    plant: quadrotor
    process_noise: 0.002

# The estimator, under any name.
/*:
  ros__parameters:
    law: auto
    state: [
      "/joint_states.position[x]", "/joint_states.position[y]", "/joint_states.position[z]",
      "/joint_states.position[roll]", "/joint_states.position[pitch]",
      "/joint_states.position[yaw]", "/joint_states.velocity[x]", "/joint_states.velocity[y]",
      "/joint_states.velocity[z]", "/joint_states.velocity[roll]", "/joint_states.velocity[pitch]",
      "/joint_states.velocity[yaw]"
    ]
    command: ["/command.data[0]", "/command.data[1]", "/command.data[2]", "/command.data[3]"]

# With follower:=true, a second robot that has no expert, and the follower that drives it.
/second/simulator:
  ros__parameters:
    plant: quadrotor
    command_topic: /second/command

/second/follower:
  ros__parameters:
    estimate_topic: /mfioc/estimate
    strict: true
    whole_law: true
    state: [
      "joint_states.position[x]", "joint_states.position[y]", "joint_states.position[z]",
      "joint_states.position[roll]", "joint_states.position[pitch]", "joint_states.position[yaw]",
      "joint_states.velocity[x]", "joint_states.velocity[y]", "joint_states.velocity[z]",
      "joint_states.velocity[roll]", "joint_states.velocity[pitch]", "joint_states.velocity[yaw]"
    ]
    command_topic: /second/command
    command_limit: [2.4, 2.4, 2.4, 2.4]
