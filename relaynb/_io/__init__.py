"""Reading and writing files: arrays, MATLAB, CSV and Markdown, with atomic writes."""
