"""The batches of one experiment: files while it runs, and one archive once it is done."""

import shutil
import zipfile
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from relaynb._io.atomic import replacing


class Batches:
    """`folder` has a subfolder of checkpoints for each sweep."""

    def __init__(self, work: Path, experiment: str) -> None:
        self.folder, self._archive = work / experiment, work / f"{experiment}.zip"
        self._inherited: set[Path] = set()

    def unpack(self) -> None:
        """What a damaged archive does not give is computed again."""
        present = set(self._files())
        # For a damaged file, zipfile raises errors of any kind.
        with suppress(Exception), zipfile.ZipFile(self._archive) as archive:
            for name in archive.namelist():
                if self.folder / name not in present:
                    self._extract(archive, name)
        self._inherited = set(self._files())

    def pack(self, others: Collection[str]) -> None:
        """Archive the files, and delete the archives of all but these other experiments."""
        with suppress(OSError):  # on a full disk the files stay, and serve as well
            for path in self.folder.parent.glob("*.zip"):
                if path != self._archive and path.stem not in others:
                    path.unlink()
            if files := self._files():
                with (
                    replacing(self._archive) as scratch,
                    zipfile.ZipFile(
                        scratch, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False
                    ) as archive,
                ):
                    for path in files:
                        archive.write(path, path.relative_to(self.folder))
            shutil.rmtree(self.folder)

    def disown(self) -> None:
        """Delete the batches that have come since `unpack`."""
        for path in set(self._files()) - self._inherited:
            path.unlink(missing_ok=True)

    def _extract(self, archive: zipfile.ZipFile, name: str) -> None:
        archive.read(name)  # fails on a wrong checksum, before anything is written
        archive.extract(name, self.folder)

    def _files(self) -> list[Path]:
        return sorted(self.folder.glob("*/[!.]*.json"))
