"""List the learners or variance methods in a folder by reading their source.

Importing them would load scikit-learn, which takes longer than ``rinfer --help`` should.
"""

import ast
import functools
import importlib
import re
from pathlib import Path
from typing import Any, NamedTuple


class Argument(NamedTuple):
    default: Any
    #: As written in the source, such as "int | None".
    annotation: str


class Entry(NamedTuple):
    module: str
    class_name: str
    arguments: dict[str, Argument]

    def load(self) -> Any:
        return getattr(importlib.import_module(self.module), self.class_name)


@functools.cache
def read_catalogue(folder: str) -> dict[str, Entry]:
    """Return each class that sets ``option`` to a string, keyed by that string.

    The defaults of its ``__init__`` must be literals.
    """
    entries = {}
    for path in sorted((Path(__file__).parent.parent / folder.replace(".", "/")).glob("[!._]*.py")):
        # Every command waits for this, and most files have no such class.
        if not re.search(rb"\boption\s*=", source := path.read_bytes()):
            continue
        for node in ast.parse(source).body:
            if isinstance(node, ast.ClassDef) and (option := _option_of(node)):
                entries[option] = Entry(f"rinfer.{folder}.{path.stem}", node.name, _arguments(node))
    return entries


def _option_of(definition: ast.ClassDef) -> str | None:
    for node in definition.body:
        if isinstance(node, ast.Assign) and ast.unparse(node.targets[0]) == "option":
            return ast.literal_eval(node.value)
    return None


def _literal(default: ast.expr) -> Any:
    """Return the value of a default, which may be wrapped, as in ``Unset(2)``."""
    return ast.literal_eval(default.args[0] if isinstance(default, ast.Call) else default)


def _arguments(definition: ast.ClassDef) -> dict[str, Argument]:
    return {
        name.arg: Argument(_literal(default), ast.unparse(name.annotation or default))
        for node in definition.body
        if isinstance(node, ast.FunctionDef) and node.name == "__init__"
        for name, default in zip(node.args.args[1:], node.args.defaults, strict=True)
    }
