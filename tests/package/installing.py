"""Installs the last commit as users do, each time into a new environment, and puts it to work.

python tests/package/installing.py [ROUTE...] [--launcher 'mpiexec -n 2'] [--keep FOLDER]

It needs a package index, a C compiler, MPI and ScaLAPACK. Each route compiles for about a minute,
so `make test` leaves this out.
"""

import argparse
import json
import os
import re
import shlex
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[2]
ROUTES = {
    "wheel": "a wheel, built from the source distribution",
    "sdist": "the source distribution",
    "git": "a git URL",
    "oldest": "the wheel, on the oldest dependencies that it allows",
}
FIT = "fit humidity.nc --select time=0..3 --stride 2 --transform log -q --json"
WIND, WIND_ERROR = [43.2, 14.4], 6  # km/h: the truth of examples/humidity.py at 700 hPa, and 4 se
ENVIRONMENT = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"} | {
    # Lets Open MPI start as root, and on more ranks than there are cores.
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
}


def run(folder, *command, **variables):
    words = [str(word) for word in command]
    done = subprocess.run(
        words, cwd=folder, env=ENVIRONMENT | variables, capture_output=True, text=True
    )
    if done.returncode:
        sys.exit(f"{done.stdout}{done.stderr}\n{shlex.join(words)}: status {done.returncode}")
    return done.stdout


def new_environment(folder, *requirements):
    folder.mkdir()
    run(folder, sys.executable, "-m", "venv", ".venv")
    install(folder, *requirements)


def install(folder, *requirements):
    run(folder, ".venv/bin/python", "-m", "pip", "install", "--no-compile", *requirements)


def distributions(work):
    """The wheel and the source distribution, of a clone: old builds could hide a missing file."""
    if not (work / "dist").exists():
        run(work, "git", "clone", CHECKOUT, "clone")
        new_environment(work / "builder", "build")
        run(work, "builder/.venv/bin/python", "-m", "build", "--outdir", "dist", "clone")
    return [next((work / "dist").glob(pattern)) for pattern in ("*.whl", "*.tar.gz")]


def requirements_of(route, work):
    if route == "git":
        return [f"git+{CHECKOUT.as_uri()}"]
    wheel, sdist = distributions(work)
    if route == "oldest":
        project = tomllib.loads((work / "clone" / "pyproject.toml").read_text())["project"]
        return [wheel, *(re.sub(">=(.*)", r"==\1.*", each) for each in project["dependencies"])]
    return [wheel] if route == "wheel" else ["--no-cache-dir", sdist]


def put_to_work(folder, launcher):
    def exageo(words, *launcher, **variables):
        return run(folder, *launcher, ".venv/bin/exageo", *words.split(), **variables)

    (package,) = folder.glob(".venv/lib/*/site-packages/exageo_py")
    assert (package / "py.typed").exists()
    assert list(package.parent.glob("exageo_py-*.dist-info/licenses/LICENSE"))

    run(folder, ".venv/bin/python", CHECKOUT / "examples" / "humidity.py")
    alone = json.loads(exageo(f"{FIT} -o fit.json"))
    wind = alone["model"]["component"][0]["motion"]["velocity"][0]
    assert all(abs(found - true) < WIND_ERROR for found, true in zip(wind, WIND, strict=True)), wind
    portable = json.loads(exageo("loglik --model fit.json --json", EXAGEO_VECTOR="portable"))
    assert abs(portable["loglik"] - alone["fit"]["loglik"]) < 1e-6
    forecast = exageo("predict --model fit.json --at lead=1 -o forecast.nc --json")
    assert json.loads(forecast)["rows"] == 11 * 9
    exageo("report fit.json")
    assert "data:image/svg" in (folder / "report.html").read_text()

    install(folder, "mpi4py>=4.1")
    shared = json.loads(exageo(FIT, *shlex.split(launcher)))["fit"]
    assert shared["engine"] == "scalapack"
    assert shared["ranks"] > 1
    assert abs(shared["loglik"] - alone["fit"]["loglik"]) < 2e-3
    vector = re.search(r"vector path +(\w+)", exageo("doctor"))[1]
    return (
        f"log-likelihood {alone['fit']['loglik']:.4f} alone, and {shared['loglik']:.4f} on "
        f"{shared['ranks']} ranks, with {vector}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("routes", nargs="*", metavar="ROUTE", help=f"{', '.join(ROUTES)} (default: all)")
    add("--launcher", default="mpiexec -n 2", help="(default: %(default)s)")
    add("--keep", type=Path, metavar="FOLDER", help="work here, and use the builds that it holds")
    args = parser.parse_args()
    if unknown := set(args.routes) - set(ROUTES):
        parser.error(f"there is no route {unknown.pop()}; choose from {', '.join(ROUTES)}")
    with tempfile.TemporaryDirectory() as scratch:
        work = (args.keep or Path(scratch)).resolve()
        work.mkdir(parents=True, exist_ok=True)
        for route in args.routes or ROUTES:
            print(f"{ROUTES[route]}: ", end="", flush=True)
            folder = Path(tempfile.mkdtemp(dir=work)) / route
            new_environment(folder, *requirements_of(route, work))
            print(put_to_work(folder, args.launcher))


if __name__ == "__main__":
    main()
