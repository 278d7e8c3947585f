"""PETSc's own options on the command line, such as -log_view or -ksp_rtol 1e-8."""

import os
import re

from exageo_py.linalg.petsc.library import REPORTS_TO_STDERR

# One dash and a name with an underscore. Only these two can be taken for -o and a file's name.
_OPTION = re.compile(r"-(?:[a-np-z][a-z0-9]*|options|on)_\w+|-info", re.ASCII)


def pass_on_petsc_options(words: list[str]) -> list[str]:
    """Moves them, with their values, to PETSC_OPTIONS, and returns the other words."""
    ours, theirs = list[str](), list[str]()
    for before, word in zip(["", *words], words, strict=False):
        is_value = _OPTION.fullmatch(before) and not re.match(r"-[-a-z]", word)
        (theirs if is_value or _OPTION.fullmatch(word) else ours).append(word)
    if theirs:
        quoted = (f'"{word}"' if " " in word else word for word in theirs)
        os.environ["PETSC_OPTIONS"] = " ".join([os.environ.get("PETSC_OPTIONS", ""), *quoted])
    prints_table = ours[:1] in (["predict"], ["simulate"]) and not {"-o", "--output"} & {*ours}
    if "PETSC_OPTIONS" in os.environ and ("--json" in ours or prints_table):
        os.environ[REPORTS_TO_STDERR] = "1"
    return ours
