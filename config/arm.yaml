# A two-joint arm under a ros2_control joint_trajectory_controller that commands effort.
# Put in your own controller's and joints' names. On each joint it sends
#   effort = p e + i ∫e + d (the velocity's error) + ff_velocity_scale × the reference velocity
# and `law: auto` finds the integral, its clamp, and the feed-forward as a gain on the reference.
#
# - From Jazzy that velocity is the next cycle's, which is found as a term.
# - From Jazzy it also adds the trajectory's own effort, which it does not publish. Send
#   trajectories without effort, or publish that effort yourself and name it in feedforward.
# - On Humble its state comes at state_publish_rate, 50 Hz by default, and an integral cannot be
#   rebuilt exactly from some of its steps. Set that to twice the controller manager's update_rate:
#   at the same rate, jitter makes it skip a third of the cycles.
# - If it commands velocity alone, the same law is in output.velocities.
# - If it commands position, the loop is closed in the drives and output.effort is empty: there is
#   no controller here to recover.
/**:
  ros__parameters:
    law: auto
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
