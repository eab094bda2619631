"""The control loop, and the laws that it can have."""
