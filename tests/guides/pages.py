"""The code blocks of a guide."""

import re
import shlex
from pathlib import Path

GUIDES = Path(__file__).parents[2] / "docs" / "guides"


def blocks(page, language):
    return re.findall(rf"(?s)```{language}\n(.*?)```", (GUIDES / f"{page}.md").read_text())


def commands(page):
    """The words of each command, after `rul`."""
    lines = [shlex.split(line) for line in "".join(blocks(page, "sh")).splitlines()]
    assert {words[0] for words in lines} == {"rul"}
    return [words[1:] for words in lines]
