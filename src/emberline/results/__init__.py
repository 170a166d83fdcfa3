"""A Plan, its files, its verification and its metrics by group."""
