"""Models that come as arrays, without Pyomo."""
