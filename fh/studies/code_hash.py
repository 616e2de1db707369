"""A hash of the code that a notebook or a script runs: its own, and what it imports from here.

Comments, docstrings, layout, prose and outputs do not count. Nor does the version of Python.
"""

import ast
import hashlib
import json
from collections.abc import Iterator
from functools import cache
from pathlib import Path

ROOT = Path(__file__).parents[2]


def code_hash(path: Path, root: Path = ROOT) -> str:
    """Of a notebook or a Python file, with the modules under `root` that it imports."""
    own, wanted = _parsed(_source(path))
    digests, waiting = {"": own}, set(wanted)
    while waiting:
        name = waiting.pop()
        place = root.joinpath(*name.split("."))
        for file in filter(Path.is_file, [place / "__init__.py", place.with_suffix(".py")]):
            digests[name], wanted = _parsed(_source(file))
            waiting |= wanted - digests.keys()
    return _digest(sorted(digests.items()))[:16]


def _source(path: Path) -> str:
    text = path.read_text(encoding="utf-8")
    if path.suffix != ".ipynb":
        return text
    cells = [cell for cell in json.loads(text)["cells"] if cell["cell_type"] == "code"]
    lines = (line for cell in cells for line in "".join(cell["source"]).splitlines())
    return "\n".join(f"magic({line!r})" if line.startswith(("%", "!")) else line for line in lines)


@cache
def _parsed(source: str) -> tuple[str, frozenset[str]]:
    """The digest of some code, and every name that may be a module which it imports."""
    tree = ast.parse(source)
    paths = [name.split(".") for name in _imports(tree)]
    names = {".".join(parts[: n + 1]) for parts in paths for n in range(len(parts))}
    return _digest(_plain(tree)), frozenset(names)


def _imports(tree: ast.AST) -> Iterator[str]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def _plain(node: object) -> object:
    """A syntax tree as lists. Empty parts are left out, since versions of Python differ in them."""
    if isinstance(node, list):
        return [_plain(item) for item in node if not _is_docstring(item)]
    if isinstance(node, ast.Constant):
        return ascii(node.value)
    if isinstance(node, ast.JoinedStr):
        return ["JoinedStr", *(_plain(x) for x in node.values if getattr(x, "value", x) != "")]
    if isinstance(node, ast.AST):
        fields = ((name, _plain(value)) for name, value in ast.iter_fields(node))
        return [type(node).__name__, *(pair for pair in fields if pair[1] not in (None, []))]
    return node


def _is_docstring(node: object) -> bool:
    if not (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)):
        return False
    return isinstance(node.value.value, str)


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()
