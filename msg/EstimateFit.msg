# How well an estimate explains its samples. NaN is what could not be determined.
float64 trajectory_mse  # free run, in the states' own units
float64 prediction_error  # RMS over the short horizon, as a share of the state's RMS
float64 prediction_horizon  # seconds
float64 command_error  # RMS of the law's residual, as a share of the command's RMS
float64 gain_distance  # from k to the Riccati gain of (a, b, q, r), as a share of k
float64 saturated_share
float64 outlier_share
