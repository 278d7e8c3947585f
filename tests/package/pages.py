"""The code blocks of the manual, for the tests that run them."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]


def blocks(page, *languages):
    """The language and text of each fenced block, with continued lines joined."""
    found = re.findall(r"^```(\w*)\n(.*?)^```$", (ROOT / page).read_text(), re.DOTALL | re.M)
    return [(kind, re.sub(r" \\\n +", " ", text)) for kind, text in found if kind in languages]
