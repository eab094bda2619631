"""The small blocks that a project declares under `[blocks.NAME]`."""
