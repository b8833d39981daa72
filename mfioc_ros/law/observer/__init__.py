"""Output feedback: a gain K on the estimate of an observer with gain L."""
