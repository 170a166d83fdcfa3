"""The machinery that runs solves: the time limit, the runners, and what is kept of each run."""
