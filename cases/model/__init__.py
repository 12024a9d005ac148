"""What a case is: its distributions, its matrices, and the errors of bad input."""
