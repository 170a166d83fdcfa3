"""The keys of a study, from TOML or from Python, each checked before any data is read."""
