"""Solving many scenarios of one problem: the recourse oracle and the strategies behind it."""
