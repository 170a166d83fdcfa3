"""A MATPOWER case, and as much of MATLAB as it takes to read one."""
