"""The questions that users ask: one plan, a plan on other days, a sweep, a frontier or a backtest."""
