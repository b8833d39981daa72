# From a representative to the designer's weights, which are Q = diag(400, 100, 10, 2) and R = I.
# For simulation.launch.py experiment:=true.
/**:
  ros__parameters:
    state: [
      "/joint_states.position[shoulder]", "/joint_states.position[elbow]",
      "/joint_states.velocity[shoulder]", "/joint_states.velocity[elbow]"
    ]
    command: ["/command.data[0]", "/command.data[1]"]
    feedforward: ["/feedforward.data[0]", "/feedforward.data[1]"]  # the dither, as it was added
    structure: diagonal
    time_base: continuous
    hold: sampled

# A two-joint arm, whose controller adds what comes on /dither.
simulator:
  ros__parameters:
    plant: arm
    process_noise: 0.0002
    dither_topic: dither

exciter:
  ros__parameters:
    state_timeout: 1.0  # for a simulator on a busy machine; a robot needs a few of its periods

# The flags of `mfioc excite`.
experimenter:
  ros__parameters:
    state_limit: [0.15, 0.15, 1.0, 1.0]
    command_limit: [1.0]
