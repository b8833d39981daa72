"""The inverse problem: from a gain and a closed loop to a certified LQR model."""
