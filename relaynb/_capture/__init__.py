"""Reading a capture, running a receiver on it, and checking it against the model."""
