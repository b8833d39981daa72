"""An estimate put to work: its law as a controller, and its model in a free run."""
