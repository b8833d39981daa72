# A differential-drive base that holds the line y = 0 of its odometry frame at a steady speed.
# The speed is left out: a command that never changes has no gain to find.
/**:
  ros__parameters:
    # Without a leading slash, topics follow the node's namespace.
    state: ["odom.pose.pose.position.y", "odom.pose.pose.orientation.yaw"]
    angle: ["odom.pose.pose.orientation.yaw"]
    command: ["cmd_vel.angular.z"]  # for a TwistStamped, cmd_vel.twist.angular.z
    command_limit: [1.5]  # the base's own limit on turning
    output: base_estimate.json
