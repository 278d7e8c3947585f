"""Runs each command of docs/papers.md on a small field."""

import json
import re
from pathlib import Path

import pandas as pd
import pytest

from exageo_py.cli.main import main
from exageo_py.inference import pilot, search, surfaces
from tests.samples import paper_model, reference_loglik, scatter, simulate

PAGE = (Path(__file__).parents[2] / "docs" / "papers.md").read_text()
MODELS = [
    pytest.param(flags.split(), "a" if paper == 0 else "ab", id=f"{paper + 1}-{name}")
    for paper, section in enumerate(PAGE.split("\n## ")[1:])
    for name, flags in re.findall(r"^\| (M\d) \|.*`(.*)` \|$", section, re.MULTILINE)
]
FIELD = simulate(paper_model(smoothness=(0.9, 1.5)), scatter(12, 3))


def test_the_page_has_every_model():
    assert len(MODELS) == 6 + 9 + 6


@pytest.mark.parametrize(("flags", "variables"), MODELS)
def test_a_model_of_the_papers_fits(tmp_path, monkeypatch, flags, variables):
    monkeypatch.chdir(tmp_path)
    for module, name in [(search, "_WARM_STEPS"), (surfaces, "_STEPS"), (surfaces, "_FEW_STEPS")]:
        monkeypatch.setattr(module, name, 1)
    monkeypatch.setattr(pilot, "_STEPS", 1)
    monkeypatch.setattr(pilot, "_FIRST_STEPS", 1)
    pd.DataFrame(FIELD)[["x", "y", "time", *variables]].to_csv("data.csv", index=False)
    if "--vary" in flags:
        flags = [*flags, "--landmarks", "2"]
    if "--vary" in flags and flags[1] in ("advection", "lmc", "lmc-single"):
        flags += ["--nodes", "2"]
    if "m6.toml" in flags:
        assert (
            main(["init", "data.csv", *MODELS[4].values[0], "--landmarks=2", "-o", "m6.toml"]) == 0
        )
        with Path("m6.toml").open("a") as file:
            file.write(re.search(r"warp = .*\n", PAGE)[0])

    assert main(["fit", "data.csv", *flags, "--max-iterations=1", "-o", "fit.json"]) in (0, 3)
    fit = json.loads(Path("fit.json").read_text())
    assert fit["fit"]["loglik"] == pytest.approx(reference_loglik(FIELD, fit["model"]), abs=1e-4)
    assert fit["fit"]["path"][-1] >= fit["fit"]["path"][0]
