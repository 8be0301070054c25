"""What a notebook shows for a run or an experiment. Users' text stays text in it."""

from collections.abc import Mapping
from html import escape

_CELL = 'style="text-align:left;vertical-align:top;white-space:pre-wrap"'


def html_card(title: str, facts: Mapping[str, str], text: str, *, folded_under: str = "") -> str:
    """A heading, a table of the facts that are not empty, and text in fixed columns, which may be folded away."""
    rows = "".join(
        f"<tr><th {_CELL}>{escape(name)}</th><td {_CELL}>{escape(fact)}</td></tr>"
        for name, fact in facts.items()
        if fact
    )
    block = f"<pre>{escape(text)}</pre>"
    if folded_under:
        block = f"<details><summary>{escape(folded_under)}</summary>{block}</details>"
    # These classes keep a pair of dollar signs from becoming a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore"><b>{escape(title)}</b><table>{rows}</table>{block}</div>'
