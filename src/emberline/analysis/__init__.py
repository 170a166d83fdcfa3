"""The questions that users ask: one plan, a sweep, a frontier, or a plan on other days."""
