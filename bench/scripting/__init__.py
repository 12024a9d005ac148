"""What the command line does, for a script or notebook."""
