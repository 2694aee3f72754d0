"""The `relaynb` command. Each of its commands is a module here."""

import argparse
import io
import os
import re
import sys
import traceback
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any, NoReturn

from relaynb import _errors
from relaynb._cli import channels, comparing, listing, receiving, running, simulating
from relaynb._errors import InputError, redirected_warnings

_RESUMES = "; run the same command again to resume"
_FAULT = "unless this error is in your own code, please report it with the lines above"
_COMMANDS = {
    "list": listing,
    "run": running,
    "compare": comparing,
    "simulate": simulating,
    "receive": receiving,
    "channels": channels,
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)
        # Otherwise a grid such as -10,0,10 would be taken for an option.
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf)")

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see {self.prog} --help")


def main(arguments: Sequence[str] | None = None) -> int:
    """Return 0 on success, 2 for bad input, 1 for another failure and 130 after Ctrl-C."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # its code page may lack some characters
        sys.stdout.reconfigure(errors="backslashreplace")
    resumes = False
    try:
        options = _parser().parse_args(arguments)
        resumes = options.command is running or bool(getattr(options, "folder", None))
        with redirected_warnings(lambda text: print(f"warning: {text}", file=sys.stderr)):
            options.command.execute(options)
        sys.stdout.flush()
    except InputError as error:
        return _fail(str(error), 2)
    except MemoryError:
        return _fail(_errors.NO_MEMORY, 2)
    except BrokenPipeError:  # as in `relaynb list | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except _errors.NotebookFailed as error:
        return _fail(str(error), 1)
    except (OSError, _errors.BrokenOff) as error:
        again = _RESUMES if resumes and _errors.is_transient(error) else ""
        return _fail(f"{error}\nEarlier output files are unchanged{again}.", 1)
    except KeyboardInterrupt:
        return _fail(f"interrupted{_RESUMES if resumes else ''}", 130)
    except Exception:
        traceback.print_exc()
        return _fail(_FAULT, 1)
    return 0


def _fail(message: str, status: int) -> int:
    print(f"relaynb: {message}", file=sys.stderr)
    return status


def _parser() -> _Parser:
    parser = _Parser(prog="relaynb", description="Run the chapters of the relaynb book.")
    parser.add_argument(
        "--version", action="version", version=f"relaynb {version('relaynb')}"
    )
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, command in _COMMANDS.items():
        own = commands.add_parser(name, help=command.SUMMARY, description=command.SUMMARY)
        own.set_defaults(command=command)
        command.declare(own.add_argument)
    return parser
