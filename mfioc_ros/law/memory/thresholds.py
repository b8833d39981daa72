"""The thresholds that several steps of the search share."""

from mfioc_ros.stats.thresholds import SIGMAS

NOISE_MARGIN = 2.0  # times the energy of one sample of noise, which another may reach
CLEARLY = 2.0  # the factor in the residual by which one law beats another
NEARLY = 2.5  # times the residual's energy, which noisier regressors alone could explain
TESTABLE = 500  # rows, from which a residual that passes for white can be taken for white
TINY = 1e-300  # keeps a divisor from zero

# Shares of the command's standard deviation.
SHARP = 1e-5  # a residual below this is too small to look into
SLIGHT = 2e-3  # a file's rounding, or a filter's unknown start, may leave this much
SMALL = 0.01  # a term, a jump or a residual above this may matter, even if it passes for noise
FAR_OFF = 0.02  # a law that leaves more than this beyond noise will be refused

# What a term must gain, in twice the log likelihood. It is more for each step away from the
# plainest law, so that ties go to the simpler.
COST = {"state": SIGMAS**2, "reference": 20.0, "integral": 22.0, "diff": 25.0, "ramp": -0.01}
