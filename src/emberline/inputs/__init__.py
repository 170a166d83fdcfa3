"""Files into a Study.

`loader` takes the keys from `study_file`, then calls the readers in `grid` or `distribution`, `lines`,
`fire`, `load`, `people` and `measures`. They read files through `table` and `gis`, and record what they
read, assumed and warned of in a `Sources`.
"""
