"""Where the law changes, the state is reset or the robot falls."""
