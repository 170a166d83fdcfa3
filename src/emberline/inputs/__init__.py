"""Files into a Study.

`loader` takes the keys from `study_file`, then calls `grid`, `lines`, `fire`, `load` and `people` in turn.
Those read through `table` and `gis`, and note what they read and noticed in `sources`.
"""
