"""Radial networks, from a table of segments or an OpenDSS feeder, and their recorded shutoffs."""
