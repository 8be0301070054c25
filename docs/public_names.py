"""Reads the public names from python.md. MkDocs fills docstrings.md from them, and the tests hold them to the code."""

import re
from pathlib import Path
from typing import Any

_PLACEHOLDER = "<!-- docstrings -->"


def listed_names() -> dict[str, list[str]]:
    """The names on the page, by module and in the page's order."""
    page = Path(__file__).with_name("python.md").read_text(encoding="utf-8")
    first_cells = re.findall(r"^\| (`.*?) \|", page.partition("| Of a `Run`")[0], re.MULTILINE)
    listed = {"rydlab": re.findall(r"`(\w+)", " ".join(first_cells))}
    for module, names in re.findall(r"^\| `(rydlab[\w.]+)` \| (.*?) \|", page, re.MULTILINE):
        listed.setdefault(module, []).extend(re.findall(r"(?:^|[:,] )`(\w+)`", names))
    return listed


def on_page_markdown(markdown: str, **_: Any) -> str:
    """The MkDocs hook."""
    sections = []
    for module, names in listed_names().items():
        sections.append(f"## {module}")
        # A result has most of its methods from its bases. A driver's bases are QCoDeS's, which has its own manual.
        options = "" if module.startswith("rydlab_") else "\n    options: {inherited_members: true}"
        sections += [f"::: {module}.{name}{options}" for name in names]
    return markdown.replace(_PLACEHOLDER, "\n\n".join(sections))
