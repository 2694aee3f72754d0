"""`relaynb.run`: check the parameters, execute a notebook, and publish its results."""

import hashlib
import os
import sys
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from relaynb._channels import reading
from relaynb._errors import KILLED, BrokenOff, InputError, NotebookFailed, warn
from relaynb._names import respelt
from relaynb._notebook import catalog, kernel_extension, own_channels
from relaynb._notebook.parameters import resolve
from relaynb._sweep.digest import code_digest
from relaynb.channels import Channels
from relaynb.frames import Array

if TYPE_CHECKING:  # slow to import, and `import relaynb` should be quick
    from nbformat import NotebookNode

    from relaynb._notebook.folders import ResultFolder

_AUDIT = (
    "# Replication report\n\nThe control experiments and the verdicts below come from this "
    "run. Figures that appear above are not repeated."
)
_EDITED = (
    "relaynb's code was edited during this run, so its figures may mix two versions. "
    "Run it again to be sure"
)


def run(
    chapter: str,
    out: str | os.PathLike[str] = "results",
    *,
    scheduler: str | None = None,
    **parameters: Any,
) -> Path:
    """Execute a notebook of the book, and save its figures, points and verdicts.

    If the run is interrupted, the same call resumes it, and a call with more `trials`
    computes only the new frames.

    Parameters
    ----------
    chapter : str
        The name of a notebook that `relaynb list` shows.
    out : path
        The results go into the folder `out/chapter`.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers then run the batches.
    **parameters
        Parameters of the notebook. `channels` may be anything that `Channels.load` takes;
        an array is saved beside the results, for the notebook to read.

    Returns
    -------
    pathlib.Path
        The folder of results.

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> with TemporaryDirectory() as out:
    ...     folder = relaynb.run("two_path", out, figures="floors", trials=10, workers=1)
    ...     (folder / "floors.csv").exists()
    True
    """
    from relaynb._notebook.folders import ResultFolder

    chapter = catalog.runnable_name(chapter)
    declared = catalog.parameters(chapter)
    parameters = respelt(f"{chapter} parameter", parameters.items(), declared)
    source = parameters.pop("channels", "model")
    values = resolve(chapter, parameters)
    channels = Channels.load(source)
    record: dict[str, Any] = {"channels_read": str(channels), "warnings": channels.warnings}
    if channels.function is not None:
        values["channels"], record["warnings"] = own_channels.tried(
            chapter, values, channels
        )
    elif isinstance(source, str | os.PathLike):
        if channels.measured is not None:
            values["channels"] = os.path.abspath(source)
        channels = Channels()  # the kernel reads the file itself
    if scheduler is not None:
        _check_scheduler(scheduler)
    with own_channels.shipped(channels) as sent, ResultFolder(Path(out), chapter) as folder:
        if channels.measured is not None:
            values["channels"] = _saved(channels.measured, folder.staging)
        _run_into(folder, chapter, values, {"scheduler": scheduler, **sent}, record)
    return Path(out, chapter)


def _run_into(
    folder: "ResultFolder",
    chapter: str,
    values: Mapping[str, Any],
    outside: Mapping[str, Any],
    record: dict[str, Any],
) -> None:
    """The code is looked at only here, as we may have waited hours for the folder."""
    import nbformat

    from relaynb._notebook.account import Account
    from relaynb._notebook.record import begin

    record["warnings"] += catalog.check_exported(chapter)
    code = code_digest()
    record = begin(chapter, values, folder.staging) | record
    batches = folder.batches(record)
    batches.unpack()
    wiring = {
        "out": str(folder.staging),
        "checkpoints": str(batches.folder),
        **outside,
    }
    try:
        notebook = _execute(chapter, values, wiring, folder)
    finally:
        if edited := code_digest() != code:  # some process may have imported the edit
            batches.disown()
            record["experiment"] = record["fingerprint"] = uuid.uuid4().hex

    account = Account(chapter, values, folder.staging)
    if preface := account.preface():
        notebook.cells.insert(0, nbformat.v4.new_markdown_cell(preface))
    nbformat.write(notebook, folder.staging / f"{chapter}.ipynb")
    notes = folder.staging / catalog.NOTES
    record["notes"] = notes.read_text("utf-8").splitlines() if notes.exists() else []
    notes.unlink(missing_ok=True)
    late = [
        *kernel_extension.messages(notebook, kernel_extension.WARNING),
        *account.warnings(),
        *[_EDITED] * edited,
    ]
    late = [message for message in dict.fromkeys(late) if message not in record["warnings"]]
    record["warnings"] += late

    messages = folder.publish(record | account.entries())
    batches.pack(folder.experiments())
    for note in record["notes"] + messages:
        print(note, file=sys.stderr)
    for message in late:  # last, as the caller may have made warnings into errors
        warn(message)


def _saved(H: Array, folder: Path) -> str:
    """Channels from memory, as a file whose name depends only on its numbers."""
    H = np.ascontiguousarray(H)
    digest = hashlib.sha256(repr((H.shape, H.dtype)).encode())
    digest.update(H.data)
    name = f"channels-{digest.hexdigest()[:12]}.npz"
    reading.write(folder / name, H, named=True)
    return name


def _check_scheduler(scheduler: str) -> None:
    from relaynb._sweep.workers import connect

    with connect(scheduler) as client:
        if not client.nthreads():
            print(f"Waiting for workers to join {scheduler}.", file=sys.stderr)


def _with_audit(chapter: str) -> "NotebookNode":
    """The notebook, followed by the part of its report that audits it."""
    import nbformat

    notebook = nbformat.read(catalog.notebook_path(chapter), as_version=4)
    if numbers := catalog.audit_cells(chapter):
        report = nbformat.read(catalog.notebook_path(catalog.report_of(chapter)), 4)
        notebook.cells.append(nbformat.v4.new_markdown_cell(_AUDIT, id="report"))
        for number in numbers:
            report.cells[number].id = f"report-{number}"
            notebook.cells.append(report.cells[number])
    return notebook


def _execute(
    chapter: str,
    values: Mapping[str, Any],
    wiring: Mapping[str, Any],
    folder: "ResultFolder",
) -> "NotebookNode":
    """The executed notebook, or an error that tells whose fault the failure is."""
    import nbformat
    from nbclient.exceptions import DeadKernelError
    from papermill import PapermillExecutionError

    from relaynb._notebook.kernel import execute

    begun: list[NotebookNode] = []
    try:
        notebook = execute(
            _with_audit(chapter), values, wiring, folder.staging, begun.append
        )
    except DeadKernelError:
        raise BrokenOff(f"the kernel of {chapter} {KILLED}") from None
    except PapermillExecutionError as error:
        if error.ename == "KeyboardInterrupt":
            raise KeyboardInterrupt from None
        for message in kernel_extension.messages(begun[0], kernel_extension.BAD_INPUT):
            raise InputError(message) from None
        for message in kernel_extension.messages(begun[0], kernel_extension.TRANSIENT):
            raise BrokenOff(f"{chapter} was interrupted: {message}") from None
        nbformat.write(begun[0], folder.failed)
        cause = " ".join(str(error.evalue).split())
        raise NotebookFailed(
            f"{chapter} stopped with {error.ename}: {cause}\nThis is a fault of the "
            f"notebook's code or of relaynb. The traceback is in {folder.failed}"
        ) from error
    # If a cell is interrupted, papermill returns the notebook as far as it got.
    if any(cell.metadata.papermill.status != "completed" for cell in notebook.cells):
        raise KeyboardInterrupt
    return notebook
