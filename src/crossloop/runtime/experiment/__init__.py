"""The half of online tuning that runs inside the scan: the excitation, and every guard.

Whoever runs an experiment only chooses the next pattern and reads the samples. Nothing here depends on that caller
being quick, or alive: a pattern ends by itself, and the loops are handed back when the caller falls silent.

    reservation   a claim on a group of loops, which only one may have at a time
    patterns      steps and relays
    hold          the experiment: it holds the loops, plays a pattern and records
    trial         the watch over a new tuning
    service       the experiment as operations of the control socket
"""
