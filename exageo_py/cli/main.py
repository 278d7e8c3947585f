"""The entry point: parses the arguments, and turns every ending into a message and a status."""

import argparse
import io
import os
import sys
import time
import warnings
from collections.abc import Sequence
from contextlib import ExitStack, nullcontext, redirect_stdout
from functools import partial
from importlib import import_module
from typing import Any, NoReturn

from exageo_py import __version__
from exageo_py.cli.petsc_options import pass_on_petsc_options
from exageo_py.cli.printing import say
from exageo_py.cli.signals import noting_signals
from exageo_py.errors import InputError, UnfinishedFitWarning
from exageo_py.parallel.launch import find_team, launched_rank
from exageo_py.parallel.team import abort, describe

_FAILED, _BAD_INPUT, _UNFINISHED, _INTERRUPTED = 1, 2, 3, 130
# Each is a module beside this one, with a docstring, USAGE, add_arguments and run.
_COMMANDS = (
    "explore",
    "init",
    "fit",
    "loglik",
    "predict",
    "simulate",
    "validate",
    "compare",
    "report",
    "check",
    "plan",
    "doctor",
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`")


def main(arguments: Sequence[str] | None = None) -> int:
    words = sys.argv[1:] if arguments is None else list(arguments)
    with noting_signals() if words[:1] == ["fit"] else nullcontext():
        return _on_all_ranks(words)


def _on_all_ranks(words: list[str]) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # batch jobs often have an ASCII locale
            stream.reconfigure(errors="backslashreplace")
    try:
        team = find_team()
    except InputError as error:
        if launched_rank() == 0:
            say("error", error)
        else:
            time.sleep(2)  # a launcher ends all ranks with the first, and rank 0 must speak
        return _BAD_INPUT

    try:
        with ExitStack() as context:
            context.enter_context(warnings.catch_warnings())
            seen: list[Warning | str] = []
            warnings.showwarning = partial(_show_warning, seen, team.rank)
            if team.rank > 0:
                context.enter_context(redirect_stdout(io.StringIO()))
            status = _run(words)
            if any(team.gather(any(isinstance(each, UnfinishedFitWarning) for each in seen))):
                status = status or _UNFINISHED
            sys.stdout.flush()
    except InputError as error:
        if team.rank == 0:
            say("error", error)
        status = _BAD_INPUT
    except BrokenPipeError:  # the reader, such as `head`, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        status = _FAILED
    except KeyboardInterrupt as error:
        return abort(error, _INTERRUPTED) if team.size > 1 else _INTERRUPTED
    except Exception as error:
        if team.size == 1:
            raise
        if not team.all_have(error):
            abort(error)
        if team.rank == 0:
            print(getattr(error, "origin", describe(error, 0)), end="", file=sys.stderr, flush=True)
        status = _FAILED
    return team.broadcast(status)  # no rank leaves before rank 0 has spoken


def _run(words: list[str]) -> int:
    parser = _Parser(
        prog="exageo",
        description="Fit Gaussian space-time fields that are carried by a flow. "
        "Put mpirun or srun in front to use many ranks.",
    )
    parser.add_argument("--version", action="version", version=f"exageo-py {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    # A thousand ranks import from one file system, so only the command that runs is loaded.
    for name in [word for word in words[:1] if word in _COMMANDS] or _COMMANDS:
        command = import_module(f"exageo_py.cli.{name}")
        subparser = commands.add_parser(
            name,
            help=command.__doc__,
            description=command.__doc__,
            usage=f"exageo {name} {command.USAGE}",
            allow_abbrev=False,  # an abbreviation would break when a later flag shares it
        )
        command.add_arguments(subparser)
        subparser.set_defaults(run=command.run)
    try:
        args = parser.parse_args(pass_on_petsc_options(words))
    except SystemExit:  # after --help or --version
        return 0
    status: int = args.run(args)
    return status


def _show_warning(
    seen: list[Warning | str], rank: int, message: Warning | str, *_: Any, **__: Any
) -> None:
    seen.append(message)
    if rank == 0:
        say("warning", message)
