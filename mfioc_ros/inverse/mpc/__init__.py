"""Linear MPC with limits on the command: its horizon, terminal cost and weights."""
