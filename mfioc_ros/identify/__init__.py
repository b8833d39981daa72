"""What the samples show: excitation, gain, closed loop, plant and regimes."""
