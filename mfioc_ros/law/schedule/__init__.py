"""A gain that varies with a logged signal or with time: K(s), its knots and its errors."""
