"""All that a plug-in must read. `methods` and `stochbench` export the public names."""
