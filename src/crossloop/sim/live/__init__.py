"""The simulator in real time, over real protocols.

plant       a rig that keeps up with the clock, behind servers or as a client
event_loop  the loop on which that plant can sleep between requests
client      the simulator as a client of a PLC
commands    changes and faults for that plant, from the command line
registry    where the running plants are found
mirrors     the same tags on further protocols
host        that plant in a process of its own
controller  `crossloop run` in a process of its own, on devices that are ours
recorder    the trace of both
bench       all of these, as a bench for scenarios
"""
