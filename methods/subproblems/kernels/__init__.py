"""The compiled sparse dual simplex method. Importing its modules loads Numba."""
