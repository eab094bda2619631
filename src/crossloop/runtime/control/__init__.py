"""The control socket, through which other processes read and command a controller."""
