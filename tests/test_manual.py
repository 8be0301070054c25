"""The manual's links and names exist."""

import importlib
import re
from pathlib import Path

import pytest

from docs.public_names import listed_names
from tests.manual import PAGES, text


def test_the_public_names_exist_and_are_all_listed():
    listed = {module: set(names) for module, names in listed_names().items()}
    for module, names in listed.items():
        assert all(hasattr(importlib.import_module(module), name) for name in names), module

    submodules = {module.rpartition(".")[2] for module in listed}
    del listed["rydlab_sequences"], listed["rydlab_drivers.detection"]  # They export more, for the packages above.
    for module, names in listed.items():
        assert set(getattr(importlib.import_module(module), "__all__", ())) <= names | submodules, module


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text(page)):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", text(path), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings], anchor


@pytest.mark.parametrize("contents", ["README.md", "docs/index.md", "mkdocs.yml"])
def test_the_contents_reach_every_page(contents):
    named = {*re.findall(r"[\w-]+\.md", text(contents)), "README.md", Path(contents).name}
    assert {page.name for page in PAGES} <= named
