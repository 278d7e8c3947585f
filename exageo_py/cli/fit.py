"""Estimate a model's parameters, with standard errors."""

import argparse

from exageo_py.api.calls import progress_printer
from exageo_py.api.work import DEFAULT_MAX_ITERATIONS, run_fit
from exageo_py.cli.shared import add_shared_arguments, prepare, print_json
from exageo_py.errors import warn
from exageo_py.report.text import note_lines

USAGE = "DATA... --model MODEL -o fit.json [options]"
_NOT_CONVERGED = 3


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", metavar="fit.json", help="where to save the fit")
    add = parser.add_argument_group("search").add_argument
    add("--starts", type=int, default=1, metavar="K", help="climb from K starts, and keep the best")
    add(
        "--two-step",
        action="store_true",
        help="alternate between the velocity covariance and the other parameters",
    )
    add(
        "--max-iterations",
        type=int,
        default=DEFAULT_MAX_ITERATIONS,
        metavar="N",
        help="the most steps on the likelihood asked for, from each start (default: %(default)s)",
    )
    add_shared_arguments(parser)


def run(args: argparse.Namespace) -> int:
    fit = run_fit(
        *prepare(args),
        starts=args.starts,
        two_step=args.two_step,
        max_iterations=args.max_iterations,
        progress=(lambda line: None) if args.quiet else progress_printer(),
    )
    try:
        if args.output is not None:
            fit.save(args.output)
    finally:  # a full disk must not cost the result, nor a closed pipe the file
        if args.json:
            for line in note_lines(fit.to_dict()):
                warn(line)
            print_json(fit.to_dict())
        else:
            print(fit)
    return 0 if fit.converged else _NOT_CONVERGED
