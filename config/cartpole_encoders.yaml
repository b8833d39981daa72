# A nonlinear cart-pole under LQG, of which only the two encoders are read.
# For simulation.launch.py params_file:=<this file>, run from this folder: see dynamics.
simulator:
  ros__parameters:
    plant: cartpole
    expert: lqg
    measurement_noise: 0.0001
    process_noise: 0.001

# The estimator, under any name.
/*:
  ros__parameters:
    measured: ["/joint_states.position[cart]", "/joint_states.position[pole]"]
    command: ["/command.data[0]"]
    dynamics: cartpole_model.yaml  # from the folder in which the node is started
    structure: diagonal

# With follower:=true, a second robot that has no expert. The follower runs the observer too.
/second/simulator:
  ros__parameters:
    plant: cartpole
    command_topic: /second/command

/second/follower:
  ros__parameters:
    estimate_topic: /mfioc/estimate
    strict: true
    whole_law: true
    state: ["joint_states.position[cart]", "joint_states.position[pole]"]
    command_topic: /second/command
    command_limit: [20.0]
