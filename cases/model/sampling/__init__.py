"""Samples that reproduce a law's moments. They solve more accurately than fair ones, but are biased."""
