"""Released import paths of the fast receivers, which live in `relaynb.chapters`."""
