"""The arguments that the commands share, and the steps from them to a posed problem."""

import argparse
import json
import re
import sys
from collections.abc import Callable
from typing import Any

from exageo_py.api.computing import Machine
from exageo_py.api.problem import Problem, pose
from exageo_py.cli.data_options import add_data_options, given_data_options
from exageo_py.data.design import MEANS
from exageo_py.files import check_writable, refuse_to_overwrite
from exageo_py.inference.preset import DEFAULT_LANDMARKS
from exageo_py.likelihood.approximation import EXACT, Approximation
from exageo_py.likelihood.gaussian import METHODS
from exageo_py.linalg.engines import ENGINES
from exageo_py.models.options import DISTANCES, FORMS
from exageo_py.models.presets import DEFAULT_PRESET, PRESETS
from exageo_py.models.varying import VARIABLE


def add_shared_arguments(parser: argparse.ArgumentParser, *, presets: bool = True) -> None:
    """DATA and all that `prepare` reads. Without `presets`, the model must have its values."""
    parser.add_argument(
        "data",
        nargs="*",
        metavar="DATA",
        help="tables or NetCDF files; a fit.json as the model knows its own",
    )
    add_output_arguments(parser)
    add_model_arguments(parser, presets=presets)
    add_data_options(parser)
    add_computing_arguments(parser)


def add_output_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument("-q", "--quiet", action="store_true", help="show no progress")


def add_model_arguments(parser: argparse.ArgumentParser, *, presets: bool) -> None:
    add = parser.add_argument_group("model").add_argument
    if presets:
        add(
            "--model",
            default=DEFAULT_PRESET,
            help=f"a model file, a fit.json, or a preset: {', '.join(PRESETS)} "
            "(default: %(default)s)",
        )
    else:
        add("--model", help="a fit.json or a model file; a preset is fitted first")
    add("--anisotropic", action="store_true", help="give a preset a range per axis, and an angle")
    _add_variants(add)
    add(
        "--fix",
        action="append",
        default=[],
        metavar="KEY[=VALUE[,VALUE]]",
        help="hold a parameter, such as nugget, smoothness=0.5 or velocity[0]=1,0; repeatable",
    )
    add("--mean", choices=MEANS, help="linear is in the coordinates (default: constant)")
    add("--method", choices=METHODS, help="(default: reml)")
    add(
        "--likelihood",
        metavar="exact|window:K|vecchia:M|iterative",
        help="for long records: each time given the K before it, or each value given M earlier "
        "ones. iterative stores no matrix, and needs PETSc; its settings go as in "
        "iterative:60,probes=32,seed=0 (default: exact)",
    )


def _add_variants(add: Callable[..., object]) -> None:
    add(
        "--vary",
        action="append",
        metavar="WHAT[,WHAT]",
        help=f"let a preset change from place to place in its {', '.join(VARIABLE)}",
    )
    add(
        "--landmarks",
        metavar="K|FILE|auto",
        help="hold the surfaces at K × K places over the ground that the field travels, or at "
        f"those of a table (default: {DEFAULT_LANDMARKS})",
    )
    add(
        "--penalty",
        metavar="WEIGHT|auto",
        help="on the surfaces' bending energy; auto chooses by validation (default: 0)",
    )
    add(
        "--nodes",
        type=int,
        metavar="N",
        help="of the rule for a random motion over surfaces or the sphere",
    )
    add("--form", choices=FORMS, help="of a preset's advection (default: closed)")
    add("--distance", choices=DISTANCES, help="of a preset on the sphere (default: chord)")


def add_computing_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("computing").add_argument
    add(
        "--engine",
        choices=ENGINES,
        default="auto",
        help="auto is lapack in one process, and scalapack on several ranks. PETSc's own options, "
        "such as -log_view, go last, or in PETSC_OPTIONS",
    )
    add("--threads", type=int, metavar="N", help="for each rank (default: its share of the cores)")
    add("--block-size", type=int, metavar="N", help="of the block-cyclic matrix")
    add("--grid", type=_grid, metavar="RxC", help="of ranks (default: nearly square)")


def machine_of(args: argparse.Namespace) -> Machine:
    return Machine(
        {
            "engine": args.engine,
            "threads": args.threads,
            "block_size": args.block_size,
            "grid": args.grid,
        }
    )


def prepare(args: argparse.Namespace) -> tuple[Machine, Problem]:
    machine = machine_of(args)

    def pose_problem() -> Problem:
        if (output := getattr(args, "output", None)) is not None:
            check_writable(output)
        problem = pose(
            args.data or None,
            args.model,
            mean=args.mean,
            method=args.method,
            likelihood=args.likelihood,
            anisotropic=args.anisotropic,
            fix=args.fix,
            variant=vars(args),
            read_options=given_data_options(args),
        )
        if output is not None:
            record = problem.data.record
            refuse_to_overwrite(output, [record["files"], record["options"].get("sites")])
        if not args.quiet:
            print(problem.data.summary(), file=sys.stderr, flush=True)
        say_if_lent(args, problem.likelihood)
        return problem

    return machine, machine.team.on_root(pose_problem)


def say_if_lent(args: argparse.Namespace, likelihood: Approximation) -> None:
    if likelihood != EXACT and args.likelihood is None and not args.quiet:
        print(f"using --likelihood {likelihood}, as the fit did", file=sys.stderr)


def print_json(content: dict[str, Any]) -> None:
    print(json.dumps(content, indent=1, allow_nan=False))


def _grid(text: str) -> tuple[int, int]:
    if not (match := re.fullmatch(r"(\d+)[xX×](\d+)", text)):
        raise argparse.ArgumentTypeError(f"{text!r} is not rows x columns, such as 2x4")
    return int(match[1]), int(match[2])
