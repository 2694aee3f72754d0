"""Channels that a function draws: the ready-made models, and a user's own."""
