"""Penalised least squares on arrays. Nothing here imports MNE."""
