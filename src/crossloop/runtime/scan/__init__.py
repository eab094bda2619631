"""The cyclic scan: a program, its links, its timing and its snapshots."""
