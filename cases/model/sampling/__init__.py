"""Samples that reproduce a distribution's moments: more accurate than random ones, but biased."""
