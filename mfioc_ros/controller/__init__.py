"""The controller itself: what is fitted is what is saved, printed, run and checked."""
