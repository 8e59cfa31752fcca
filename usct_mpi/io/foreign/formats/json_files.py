"""JSON, and JSON Lines."""

import json
import re
from typing import Any

import numpy as np

from usct_mpi.core.errors import InputError
from usct_mpi.io.foreign.formats.contents import Cells, Grid, Node, Variable

# A text table may begin with a title in brackets, but not with one of these.
_START = re.compile(r'\s*(\{\s*"|\[\s*([\[{]|(null|NaN|[-\d.eE+]+)\s*,))')


def read(text: str) -> dict[str, Node] | None:
    """None for text of another kind."""
    # Lines of comment, and the fences around code that was copied from a page.
    text = re.sub(r"(?m)^[ \t]*(//|#|```).*", "", text)
    if not _START.match(text):
        return None
    try:
        content = json.loads(text)
    except json.JSONDecodeError as error:
        try:
            content = [json.loads(line) for line in text.split("\n") if line.strip()]
        except json.JSONDecodeError:
            raise InputError(f"is no valid JSON ({error}); correct it, or save it as CSV") from None
    node = _node(content)
    return node if isinstance(node, dict) else {"data": node}


def _node(content: Any) -> Node:
    if isinstance(content, dict):
        return {name: _node(inner) for name, inner in content.items()}
    if content is None or isinstance(content, bool):
        return None
    try:
        # This also takes null for NaN, and numbers in quotes.
        return Variable.holding(np.array(content, float))
    except (ValueError, TypeError, OverflowError):
        if not isinstance(content, list):
            return str(content)
    if all(isinstance(row, list) for row in content) and any(isinstance(cell, str) for cell in content[0]):
        return Grid(content)
    return Cells((len(content),), [_node(entry) for entry in content])
