# A two-joint arm under a ros2_control joint_trajectory_controller that commands effort.
# Put in your own controller's and joints' names. A controller's integral gain must be zero.
/**:
  ros__parameters:
    # One message holds all of a control cycle, so there is no delay to find.
    state:
      - "/arm_controller/controller_state.feedback.positions[shoulder]"
      - "/arm_controller/controller_state.feedback.positions[elbow]"
      - "/arm_controller/controller_state.feedback.velocities[shoulder]"
      - "/arm_controller/controller_state.feedback.velocities[elbow]"
    command:
      - "/arm_controller/controller_state.output.effort[shoulder]"
      - "/arm_controller/controller_state.output.effort[elbow]"
    reference:
      - "/arm_controller/controller_state.reference.positions[shoulder]"
      - "/arm_controller/controller_state.reference.positions[elbow]"
      - "/arm_controller/controller_state.reference.velocities[shoulder]"
      - "/arm_controller/controller_state.reference.velocities[elbow]"

    # For a controller that publishes no state of its own, use the broadcaster's:
    # state: ["/joint_states.position[shoulder]", "/joint_states.position[elbow]",
    #         "/joint_states.velocity[shoulder]", "/joint_states.velocity[elbow]"]
    # command: ["/effort_controller/commands.data[0]", "/effort_controller/commands.data[1]"]

    # structure: diagonal  # if the gain was designed so; a hand-tuned one may then be not_optimal
    window: 10000  # ten seconds at 1 kHz
    output: arm_estimate.json
