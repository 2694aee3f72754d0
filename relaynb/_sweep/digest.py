"""What tells one version of the code from another."""

import hashlib
from pathlib import Path


def code_digest() -> str:
    """A hash of the package's source, the same on every system."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("[!.]*.py"), key=Path.as_posix):
        if ".ipynb_checkpoints" not in path.parts:
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()
