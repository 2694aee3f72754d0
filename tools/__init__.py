"""Commands for contributors, run through the Makefile."""
