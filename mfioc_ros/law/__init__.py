"""The control law: a file for each explanation of the command, and one judge between them."""
