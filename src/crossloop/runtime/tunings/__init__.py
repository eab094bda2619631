"""Tunings as the controller keeps them: their history, and the transaction that applies one or takes it back."""
