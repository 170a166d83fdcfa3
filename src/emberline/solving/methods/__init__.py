"""The ways to a plan and its bound: the fast method, the direct one, or another solver by MPS."""
