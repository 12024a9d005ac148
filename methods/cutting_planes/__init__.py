"""Models of the expected cost from cuts, the master program over them, and its stabilisation."""
