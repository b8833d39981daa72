"""The nodes and their messages: the only part of the package that imports rclpy."""
