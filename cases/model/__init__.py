"""What a case is: its laws, its matrices, and the errors of bad input."""
