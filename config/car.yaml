# A car that keeps its lane with a table of LQR gains over its speed. Logged dither moves the plant,
# so that is identified along the speed, and with it the one Q and R behind the table.
# For simulation.launch.py plant:=car.
simulator:
  ros__parameters:
    plant: car
    dither: 0.1

# The estimator, under any name.
/*:
  ros__parameters:
    state: [
      "/joint_states.position[offset]", "/joint_states.position[heading]",
      "/joint_states.velocity[offset]", "/joint_states.velocity[heading]"
    ]
    command: ["/command.data[0]"]
    feedforward: ["/feedforward.data[0]"]
    schedule: "/schedule.data[0]"  # the speed
    structure: diagonal
    window: 3000  # samples. It must hold every speed: beyond its ends the table is held

# With follower:=true, a second car that has no expert, and the follower that drives it.
/second/simulator:
  ros__parameters:
    plant: car
    command_topic: /second/command

/second/follower:
  ros__parameters:
    estimate_topic: /mfioc/estimate
    strict: true
    whole_law: true
    state: [
      "joint_states.position[offset]", "joint_states.position[heading]",
      "joint_states.velocity[offset]", "joint_states.velocity[heading]"
    ]
    signals: ["schedule.data[0]"]
    command_topic: /second/command
    command_limit: [0.5]
    feedforward: ["0"]  # the expert's is dither, which the follower does without
