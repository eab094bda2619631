"""State that outlasts a program: through a reload, a tuning or a restart."""
