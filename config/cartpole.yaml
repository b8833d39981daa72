# A nonlinear cart-pole. Logged dither moves the plant, so the designer's weights can be found.
# For simulation.launch.py plant:=cartpole.
simulator:
  ros__parameters:
    plant: cartpole
    dither: 0.5

# The estimator, under any name.
/*:
  ros__parameters:
    law: auto
    state: [
      "/joint_states.position[cart]", "/joint_states.position[pole]",
      "/joint_states.velocity[cart]", "/joint_states.velocity[pole]"
    ]
    command: ["/command.data[0]"]
    feedforward: ["/feedforward.data[0]"]
    structure: diagonal

# With follower:=true, a second robot that has no expert, and the follower that drives it.
/second/simulator:
  ros__parameters:
    plant: cartpole
    command_topic: /second/command

/second/follower:
  ros__parameters:
    estimate_topic: /mfioc/estimate
    strict: true
    whole_law: true
    state: [
      "joint_states.position[cart]", "joint_states.position[pole]", "joint_states.velocity[cart]",
      "joint_states.velocity[pole]"
    ]
    command_topic: /second/command
    command_limit: [20.0]
    feedforward: ["0"]  # the expert's is dither, which the follower does without
