# Loops whose signals are known by name. A layout applies where its command and its first state
# are logged; the fit still has to trust the gain.
#
#   each         values for the {fields}; any other {field} matches what the command's name has there
#   command, feedforward, and each input's state and reference
#                names, of which the first that is logged is taken; * stands for every element
#   gains        for P, I and D, the parameters, channels and numbers whose product is that gain
#   fallback     tried only if the search finds nothing for the command

# PX4-Autopilot, MulticopterRateControl.cpp and rate_control.cpp:
#   torque = K P (set point - rate) + integral - K D acceleration + FF set point
- name: PX4 {axis} rate
  each:
    - {axis: roll, AXIS: ROLL, i: 0}
    - {axis: pitch, AXIS: PITCH, i: 1}
    - {axis: yaw, AXIS: YAW, i: 2}
  command: ["vehicle_torque_setpoint.xyz[{i}]", "actuator_controls_0.control[{i}]"]
  inputs:
    - state:
        - "vehicle_angular_velocity.xyz[{i}]"
        - "vehicle_attitude.{axis}speed"
        - "rate_ctrl_status.{axis}speed"
      reference: ["vehicle_rates_setpoint.{axis}"]
    - state:
        - "vehicle_angular_velocity.xyz_derivative[{i}]"
        - "vehicle_angular_acceleration.xyz[{i}]"
  feedforward: ["rate_ctrl_status.{axis}speed_integ"]
  gains:
    P: ["MC_{AXIS}RATE_P", "MC_{AXIS}RATE_K"]
    I: ["MC_{AXIS}RATE_I", "MC_{AXIS}RATE_K"]
    D: ["MC_{AXIS}RATE_D", "MC_{AXIS}RATE_K"]

# ardupilot, the RATE and PIDR, PIDP and PIDY messages. RATE is in degrees a second, and the
# parameters are for radians. The I and D terms are logged, which serves where the log is slow.
- name: ArduPilot {axis} rate
  each:
    - {axis: roll, A: R, AXIS: RLL}
    - {axis: pitch, A: P, AXIS: PIT}
    - {axis: yaw, A: Y, AXIS: YAW}
  command: ["RATE.{A}Out"]
  inputs:
    - {state: ["RATE.{A}"], reference: ["RATE.{A}Des"]}
  terms: ["PID{A}.I", "PID{A}.D"]
  gains:
    P: ["ATC_RAT_{AXIS}_P", 0.017453293]
    I: ["ATC_RAT_{AXIS}_I", 0.017453293]
    D: ["ATC_RAT_{AXIS}_D", 0.017453293]

# control_msgs/JointTrajectoryControllerState, with its fields' present and older names.
- name: trajectory controller, {joint}
  command: ["{topic}.output.effort[{joint}]", "{topic}.output.velocities[{joint}]"]
  inputs:
    - state: ["{topic}.feedback.positions[{joint}]", "{topic}.actual.positions[{joint}]"]
      reference: ["{topic}.reference.positions[{joint}]", "{topic}.desired.positions[{joint}]"]
    - state: ["{topic}.feedback.velocities[{joint}]", "{topic}.actual.velocities[{joint}]"]
      reference: ["{topic}.reference.velocities[{joint}]", "{topic}.desired.velocities[{joint}]"]

# control_msgs/MultiDOFStateStamped, which ros2_controllers' pid_controller publishes.
- name: PID controller, {joint}
  command: ["{topic}.dof_states[{joint}].output"]
  inputs:
    - state: ["{topic}.dof_states[{joint}].feedback"]
      reference: ["{topic}.dof_states[{joint}].reference"]
    - state: ["{topic}.dof_states[{joint}].feedback_dot"]

# control_msgs/SingleDOFStateStamped.
- name: PID controller
  command: ["{topic}.dof_state.output"]
  inputs:
    - {state: ["{topic}.dof_state.feedback"], reference: ["{topic}.dof_state.reference"]}
    - {state: ["{topic}.dof_state.feedback_dot"]}

# control_msgs/JointControllerState, of ROS 1's controllers.
- name: joint controller
  command: ["{topic}.command"]
  inputs:
    - {state: ["{topic}.process_value"], reference: ["{topic}.set_point"]}
    - {state: ["{topic}.process_value_dot"]}
  gains: {P: ["{topic}.p"], I: ["{topic}.i"], D: ["{topic}.d"]}

# sensor_msgs/JointState beside the topic of a forward command controller.
- name: joint states and their command
  fallback: true
  command: ["{topic}commands.data[*]", "{topic}command.data[*]"]
  inputs:
    - {state: ["*joint_states.position[*]"]}
    - {state: ["*joint_states.velocity[*]"]}
