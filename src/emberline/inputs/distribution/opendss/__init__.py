"""An OpenDSS model as a radial network.

`script` interprets the files and builds the circuit in the engine, which `worker` holds in a child process.
`engine` turns the circuit's elements into branches and loads, and `feeder` groups those into segments.
"""
