"""The code that the notebooks export. Edit the notebooks, then run `make refresh`."""
