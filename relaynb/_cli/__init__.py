"""The `relaynb` command. Each of its commands is a module here."""

import argparse
import os
import re
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

from relaynb._cli import channels, listing, receiving, running, simulating
from relaynb._doubts import InputError, diverted

_COMMANDS = {
    "list": listing,
    "run": running,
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
    """Returns 0, or 2 for bad input, 1 for a run that broke, and 130 after Ctrl-C."""
    again = ""
    try:
        options = _parser().parse_args(arguments)
        again = "; the same command resumes the work" if options.command is running else ""
        with diverted(lambda doubt: print(f"warning: {doubt}", file=sys.stderr)):
            options.command.execute(options)
        sys.stdout.flush()
    except ValueError as error:
        return _fail(str(error), 2)
    except MemoryError:
        return _fail("these sizes do not fit in memory; choose smaller ones", 2)
    except BrokenPipeError:  # as in `relaynb list | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (OSError, RuntimeError) as error:
        return _fail(f"{error}\nNo earlier output was harmed{again}.", 1)
    except KeyboardInterrupt:
        return _fail(f"interrupted{again}", 130)
    return 0


def _fail(message: str, status: int) -> int:
    print(f"relaynb: {message}", file=sys.stderr)
    return status


def _parser() -> _Parser:
    parser = _Parser(prog="relaynb", description="Run the chapters of the relaynb book.")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, command in _COMMANDS.items():
        own = commands.add_parser(name, help=command.SUMMARY, description=command.SUMMARY)
        own.set_defaults(command=command)
        command.declare(own.add_argument)
    return parser
