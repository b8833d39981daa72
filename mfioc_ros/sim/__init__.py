"""Built-in robots under a known LQR expert, to try the estimator against the truth."""
