"""Saved results: their formats, their folders, and all that serves older releases."""
