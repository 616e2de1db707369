"""Which code made a stored number, and what the scorecard says of it."""

import json

import nbformat
import pytest

from fh.studies import scorecard
from fh.studies.code_hash import code_hash
from fh.studies.provenance import mark_made_here

FILES = {
    "script.py": "from package.used import f\nf()",
    "package/__init__.py": "",
    "package/used.py": 'def f():\n    """Say."""\n    import package.deep\n    return f"{1:>2}"',
    "package/deep.py": "X = 1",
    "package/unused.py": "Y = 1",
}


@pytest.mark.parametrize(
    ("name", "old", "new", "counts"),
    [
        ("package/used.py", "Say.", "Say more.", False),
        ("package/used.py", "def f():", "# Why.\n\ndef f( ):  # so", False),
        ("package/used.py", '    """Say."""\n', "", False),
        ("package/unused.py", "1", "2", False),
        ("package/used.py", ">2", ">3", True),
        ("package/deep.py", "1", "1.0", True),
        ("package/deep.py", "1", "True", True),
        ("package/__init__.py", "", "Z = 0", True),
        ("script.py", "f()", "f(); f()", True),
    ],
)
def test_the_hash_follows_the_code_that_runs_and_nothing_else(tmp_path, name, old, new, counts):
    (tmp_path / "package").mkdir()
    for path, text in FILES.items():
        (tmp_path / path).write_text(text)
    before = code_hash(tmp_path / "script.py", tmp_path)
    assert old in FILES[name]
    (tmp_path / name).write_text(FILES[name].replace(old, new))
    assert (code_hash(tmp_path / "script.py", tmp_path) != before) == counts


def test_the_scorecard_says_where_each_number_came_from(tmp_path, capsys):
    books, figures = tmp_path / "notebooks", tmp_path / "figures"
    (books / "real").mkdir(parents=True)
    figures.mkdir()
    claims, book, result = books / "claims.toml", books / "real/a.ipynb", figures / "a.json"
    claims.write_text('a = [{claim = "It holds", key = "x", at_most = 1}]')

    def write(code, prose):
        cells = [nbformat.v4.new_markdown_cell(prose), nbformat.v4.new_code_cell(code)]
        nbformat.write(nbformat.v4.new_notebook(cells=cells), book)

    def check(counts, strict_status):
        assert scorecard.main(claims, figures) == 0
        assert scorecard.main(claims, figures, strict=True) == strict_status
        line = "{} recomputed here, {} stored from this code, {} stored from other code"
        assert line.format(*counts) in capsys.readouterr().out

    write("%matplotlib inline\nx = 1", "Prose")
    check((0, 0, 0), 1)
    numbers = {"format": "fh-numbers", "format_version": 1, "x": 1}
    result.write_text(json.dumps(numbers))
    check((0, 0, 1), 1)
    result.write_text(json.dumps(numbers | {"provenance": {"code": code_hash(book)}}))
    write("%matplotlib inline\nx = 1", "Other prose")
    check((0, 1, 0), 0)
    mark_made_here(result, tmp_path / "build")
    check((1, 0, 0), 0)
    write("%matplotlib inline\nx = 2", "Prose")
    check((0, 0, 1), 1)
