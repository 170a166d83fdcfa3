"""The runner, which solves a question's problems, shares the time among them, saves and resumes."""
