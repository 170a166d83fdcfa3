"""Radial networks, from a table of segments or an OpenDSS feeder, and their recorded shutoffs.

`opendss_script` interprets a model's files and builds its circuit in the engine, which `opendss_worker`
holds in a child process. `opendss` turns the circuit's elements into branches and loads, and `feeder`
groups those into segments. `outages` reads each record, with `roll_up` and `circuit_names` for the CPUC's.
"""
