"""The thresholds that several parts of the inverse problem share."""

COVERED = 2.0  # standard errors within which two weights agree, or one may be zero
SIGNIFICANT = 4.5  # standard errors, which one entry in 150,000 exceeds by chance
FALSE_ALARM = 1e-4  # of a χ² test that would refuse a true design
DECISIVE = 14.0  # a lead in χ² that the wrong model takes once in 10,000 fits, at worst
AS_WELL = 9.0  # of χ² above the best, or three standard errors: the errors reach such a rival
EXACT = 1e-9  # errors below this share of a gain or a command are rounding
ZERO_WEIGHT = 1e-6  # of the largest weight, in scaled units
