"""Files into a Study.

`loader` takes the keys from `document` and checks them in `study_file`. It then calls the readers in `grid`
or `distribution`, `lines`, `fire`, `load`, `people` and `measures`. They read files through `table` and
`gis`, and record what they read, assumed and warned of in a `Sources`.
"""
