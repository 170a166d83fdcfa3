"""A pandapower network, saved as JSON or in memory, into a Case.

Its tables are read here because powerio drops switches and three-winding transformers, and pandapower
itself cannot be installed beside pandas 3.
"""
