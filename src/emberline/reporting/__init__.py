"""The report, and its tables, figures and map as files. Nothing here runs the solver."""
