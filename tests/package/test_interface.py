"""What is public must keep working, so tests/stored keeps a list of it and a file of each kind."""

import argparse
import inspect
import json
import re
import tomllib
from importlib import import_module

import pandas as pd
import pytest

import exageo_py as xg
from exageo_py import plot
from exageo_py.api.exploring import Exploration
from exageo_py.cli.parsing import COMMANDS
from tests.package.pages import ROOT
from tests.samples import reference_loglik

STORED = ROOT / "tests" / "stored"
# The other members of the data are the engine's.
DATA_MEMBERS = ("summary", "to_frame", "variables")


def described(name, thing):
    if not inspect.isroutine(thing):
        return name
    signature = inspect.signature(thing)
    bare = [each.replace(annotation=each.empty) for each in signature.parameters.values()]
    return f"{name}{inspect.Signature(bare)}"


def python_names():
    yield from (described(name, getattr(xg, name)) for name in xg.__all__)
    yield from (described(f"plot.{name}", getattr(plot, name)) for name in plot.__all__)
    for kind in (xg.Model, xg.Fit, Exploration):
        for name in sorted(name for name in dir(kind) if not name.startswith("_")):
            yield described(f"{kind.__name__}.{name}", getattr(kind, name))
    data = xg.read({"x": [0, 1], "a": [1.0, 2.0]})
    yield from (described(f"data.{name}", getattr(data, name)) for name in DATA_MEMBERS)


def flags():
    """Each flag, with the commands that have it."""
    commands = {}
    for command in COMMANDS:
        parser = argparse.ArgumentParser(add_help=False)
        import_module(f"exageo_py.cli.{command}").add_arguments(parser)
        for flag in parser._option_string_actions:
            commands.setdefault(flag, []).append(command)
    return dict(sorted(commands.items()))


def interface():
    return [*python_names(), *(f"{flag}: {' '.join(has)}" for flag, has in flags().items())]


def test_the_interface_is_the_stored_one():
    """After adding to it, store it again: python -m tests.package.test_interface."""
    assert interface() == (STORED / "interface.txt").read_text().splitlines()


def test_the_manual_has_every_public_name_and_flag():
    pages = {page.stem: page.read_text() for page in ROOT.glob("docs/*.md")}
    for line in python_names():
        page = pages["report" if line.startswith("plot.") else "python"]
        assert re.search(rf"`{line.partition('(')[0].rpartition('.')[2]}[`(]", page), line
    words = set(re.findall(r"(?<![\w-])--?[a-z][\w-]*", " ".join(pages.values())))
    assert [flag for flag in flags() if flag not in words] == []


@pytest.mark.parametrize("path", sorted(STORED.glob("model-*")), ids=lambda path: path.name)
def test_a_stored_model_file_still_means_the_same(path):
    content = (tomllib if path.suffix == ".toml" else json).loads(path.read_text())
    data = pd.read_csv(STORED / "data.csv")
    columns = {name: column.to_numpy() for name, column in data.items()}
    assert xg.loglik(data, path) == pytest.approx(reference_loglik(columns, content), abs=1e-7)


if __name__ == "__main__":
    (STORED / "interface.txt").write_text("".join(f"{line}\n" for line in interface()))
