"""An OpenDSS model: its `script` is sifted into the `engine`, whose elements are grouped into a `feeder`."""
