"""The ways in which a plant can differ from a prompt, linear one under white noise."""
