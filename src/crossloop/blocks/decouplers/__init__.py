"""The decouplers, which run after their loops."""
