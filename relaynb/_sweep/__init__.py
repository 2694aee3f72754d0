"""The one path behind `compare` and `Study`: experiments, tallies, checkpoints, workers."""
