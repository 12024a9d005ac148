"""All that a method must know. `methods` and `stochbench` export the public names."""
