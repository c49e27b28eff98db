"""The docstring under each setting. Pydantic would read them all at every start, which is slow."""

import ast
import inspect
import textwrap
from functools import cache
from itertools import pairwise

from pydantic import BaseModel


def description(settings: type[BaseModel], key: str) -> str:
    """What the nearest class that describes this setting says of it; empty if none does."""
    owners = (each for each in settings.__mro__ if key in inspect.get_annotations(each))
    found = (_docstrings(each).get(key) for each in owners)
    return settings.model_fields[key].description or next(filter(None, found), "")


@cache
def _docstrings(owner: type) -> dict[str, str]:
    try:
        (definition,) = ast.parse(textwrap.dedent(inspect.getsource(owner))).body
    except (OSError, TypeError):  # It was not defined in a file.
        return {}
    assert isinstance(definition, ast.ClassDef)
    docstrings = {}
    for pair in pairwise(definition.body):
        match pair:
            case ast.AnnAssign(target=ast.Name(id=key)), ast.Expr(ast.Constant(str(text))):
                docstrings[key] = inspect.cleandoc(text)
    return docstrings
