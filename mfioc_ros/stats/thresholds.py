"""Thresholds that several stages share, each with one meaning."""

MAD = 0.6745  # the median of |z| for a standard normal z
SIGMAS = 4.0  # standard errors, which chance passes 3 times in 100,000
RARELY = 1e-5  # the false-alarm rate of a test that can refuse a law
EVIDENT = 10.0  # χ² on one degree of freedom at which a rival is worth fitting: 2 in 1,000
OUTLIER = 5.0  # deviations beyond which one row contradicts a model
FEW_ROWS = 0.02  # a share of the rows; an effect in fewer is a set of outliers like any other

# As shares of a signal's size.
NEGLIGIBLE = 1e-4  # a smaller residual is no evidence, and needs no cause
SINGLE_PRECISION = 1e-6  # what float32, or six written digits, leave
TIE = 1e-9  # two values this close are the same value
EXACT = 1e-11  # what double precision leaves
