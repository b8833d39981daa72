"""The robot's motion, identified by its simulation error in the loop with the recovered law."""
