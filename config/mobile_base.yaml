# A differential-drive base that holds the line y = 0 of its odometry frame at a steady speed.
# The speed is left out: a command that never changes has no gain to find.
/**:
  ros__parameters:
    # Without a leading slash, topics follow the node's namespace.
    state: ["odom.pose.pose.position.y", "odom.pose.pose.orientation.yaw"]
    angle: ["odom.pose.pose.orientation.yaw"]
    command: ["cmd_vel.angular.z"]  # for a TwistStamped, cmd_vel.twist.angular.z
    command_limit: [1.5]  # the base's own limit on turning
    law: auto
    output: base_estimate.json

# The follower, in the namespace of a second base. It shares state and command_limit.
/**/follower:
  ros__parameters:
    estimate_topic: /mfioc/estimate
    strict: true
    whole_law: true
    command_topic: cmd_vel
    command_type: twist  # or twist_stamped
    command_fields: ["angular.z"]
    constant_fields: ["linear.x=0.5"]  # the speed that the gain was found at
