"""Running a chapter. This is the only code that opens a notebook file."""
