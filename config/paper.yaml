# The paper's linear plant: 3 states, 2 commands.
# For simulation.launch.py plant:=paper.
simulator:
  ros__parameters:
    plant: paper
    dt: 0.02
    push: 0.5  # without pushes it settles, and a robot at rest shows nothing

# The estimator, under any name.
/*:
  ros__parameters:
    law: auto
    state: [
      "/joint_states.position[x1]", "/joint_states.position[x2]", "/joint_states.position[x3]"
    ]
    command: ["/command.data[0]", "/command.data[1]"]

# With follower:=true, a second robot that has no expert, and the follower that drives it.
/second/simulator:
  ros__parameters:
    plant: paper
    dt: 0.02
    command_topic: /second/command

/second/follower:
  ros__parameters:
    estimate_topic: /mfioc/estimate
    strict: true
    whole_law: true
    state: ["joint_states.position[x1]", "joint_states.position[x2]", "joint_states.position[x3]"]
    command_topic: /second/command
    command_limit: [5.0, 5.0]
