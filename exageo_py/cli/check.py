"""Tell whether a model is valid on the data's points, from its extreme eigenvalues."""

import argparse
from typing import Any

from exageo_py.api.validity import run_check
from exageo_py.cli.delivery import prepare_for_use
from exageo_py.cli.options import add_shared_arguments
from exageo_py.cli.printing import print_json

USAGE = "DATA... --model MODEL [options]"
EPILOG = """\
example:
  exageo check data.csv --model model.toml"""
_LABELS = {
    "smallest_eigenvalue": "smallest eigenvalue of C",
    "largest_eigenvalue": "largest eigenvalue of C",
    "condition_number": "condition number",
    "smallest_eigenvalue_k": "smallest eigenvalue of K",
}
_ROUNDING = 1e-12  # of the largest eigenvalue


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_shared_arguments(parser)


def run(args: argparse.Namespace) -> int:
    result = run_check(*prepare_for_use(args))
    if args.json:
        print_json(result)
        return 0
    print(_verdict(result), end="\n\n")
    for key, label in _LABELS.items():
        print(f"{label:26}{'none' if result[key] is None else format(result[key], '.6g')}")
    return 0


def _verdict(result: dict[str, Any]) -> str:
    where = f"on these {result['n']:,} values"
    if result["valid"]:
        return f"The model is valid {where}: C is positive definite."
    if result["smallest_eigenvalue"] > -_ROUNDING * result["largest_eigenvalue"]:
        return f"The model is not valid {where}: C is singular. A nugget would mend that."
    return (
        f"The model is not valid {where}: C has a negative eigenvalue. Weaken the correlation "
        f"between the variables, or raise the nugget by more than "
        f"{-result['smallest_eigenvalue']:.3g}."
    )
