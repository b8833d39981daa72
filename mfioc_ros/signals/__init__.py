"""Where files and live topics meet: selectors, clocks, recordings and the window."""
