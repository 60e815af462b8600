"""Simulated studies with a known truth. Nothing here shares code with the fitted model."""
