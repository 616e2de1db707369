"""The tools behind the Makefile: staleness, the scorecard, downloads, and the environment files."""

import hashlib
import json
import re
import threading
import tomllib
from functools import partial
from http.server import BaseHTTPRequestHandler, HTTPServer, SimpleHTTPRequestHandler

import nbformat
import numpy as np
import pytest
import yaml
from conftest import ROOT
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import fh
from fh.studies import provenance, scorecard
from fh.studies.code_hash import code_hash
from tools import download, margins, notebooks
from tools.executed import keep_outputs

CONTENT = bytes(range(256)) * 400
SHA256 = hashlib.sha256(CONTENT).hexdigest()


def write_notebook(path, code):
    cells = [nbformat.v4.new_code_cell('out = ""\nprofile = ""\ndata = ""\nseed = 7')]
    cells[0].metadata["tags"] = ["parameters"]
    write = 'import json\nopen(f"{out}/toy.json", "w").write(json.dumps({"p": profile}))'
    cells.append(nbformat.v4.new_code_cell(f"{write}\n{code}"))
    kernel = {"name": "python3", "language": "python", "display_name": "Python 3"}
    nbformat.write(nbformat.v4.new_notebook(cells=cells, metadata={"kernelspec": kernel}), path)


@pytest.mark.slow
def test_only_what_is_stale_runs_and_a_failure_loses_nothing(tmp_path, capsys, monkeypatch):
    book, out, data = tmp_path / "toy.ipynb", tmp_path / "out", tmp_path / "in" / "data"
    data.mkdir(parents=True)
    write_notebook(book, "")
    words = [str(book), f"--out={out}", f"--build={tmp_path / 'build'}", f"--data={data}"]
    assert notebooks.main(words) == 0
    made = json.loads((out / "toy.json").read_text())
    assert made["p"] == "full" and made["provenance"]["seeds"] == [7]
    assert made["provenance"]["code"] == code_hash(book) and made["provenance"]["seconds"] > 0
    assert made["provenance"]["versions"]["numpy"] == np.__version__

    def fresh(profile="full"):
        parameters = {"profile": profile, "data": str(data), "chains": "not one of its own"}
        return notebooks.Job(book, out, tmp_path / "build", parameters).is_fresh()

    assert fresh() and not fresh("quick")
    with monkeypatch.context() as patch:
        patch.setattr(provenance, "version", lambda name: "0.1")
        assert not fresh()
    write_notebook(book, "# only a comment")
    assert fresh()
    for path in (data / "new.feather", out / "toy-extra.png"):
        path.write_text("changed")
        assert not fresh()
        path.unlink()
    assert notebooks.main(words) == 0 and "1 fresh; running []" in capsys.readouterr().out
    write_notebook(book, "raise ValueError('cut short')")
    assert not fresh() and notebooks.main([*words, "--profile=quick"]) == 1
    assert "cut short" in capsys.readouterr().out
    assert json.loads((out / "toy.json").read_text()) == made


@pytest.mark.parametrize(
    ("value", "status", "verdict"),
    [(0.5, 0, "pass"), (1.5, 1, "FAIL"), (0, 1, "FAIL"), (None, 0, "not tested")],
)
def test_scorecard_fails_when_a_claim_does(tmp_path, capsys, value, status, verdict):
    claims = tmp_path / "claims.toml"
    claims.write_text('01-a = [{claim = "It holds", key = "a.b", at_least = 0.1, at_most = 1}]')
    assert scorecard.main(claims, tmp_path) == 2
    numbers = {"format": "fh-numbers", "format_version": 1, "a": {"b": value}}
    (tmp_path / "01-a.json").write_text(json.dumps(numbers))
    assert scorecard.main(claims, tmp_path) == status
    assert capsys.readouterr().out.splitlines()[1].endswith(verdict)


def test_the_chance_of_failing_follows_the_scatter_over_seeds(tmp_path):
    claims = tmp_path / "claims.toml"
    claims.write_text(
        '01-a = [{claim = "A", key = "a", at_most = 4},'
        ' {claim = "B, sigma", key = "a", at_most = 99}]'
    )
    for value in (1, 2, 3):
        (tmp_path / str(value)).mkdir()
        numbers = {"format": "fh-numbers", "format_version": 1, "a": value}
        (tmp_path / f"{value}/01-a.json").write_text(json.dumps(numbers))
    table = margins.margins(claims, [tmp_path / name for name in "123"])
    assert table.chance.tolist() == pytest.approx([0.02275, 0.0027], abs=1e-5)


def test_no_failure_is_excused(tmp_path):
    claims = tmp_path / "claims.toml"
    claims.write_text('01-a = [{claim = "A", key = "a", at_most = 1, known = "Why."}]')
    numbers = {"format": "fh-numbers", "format_version": 1, "a": 2}
    (tmp_path / "01-a.json").write_text(json.dumps(numbers))
    assert scorecard.main(claims, tmp_path, allow_known=True) == 1


@pytest.fixture(params=[True, False], ids=["resumes", "ignores ranges"])
def server(request):
    """On loopback. It drops its first connection halfway."""
    asked = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            start = int(re.sub(r"\D", "", self.headers.get("Range", "0")))
            asked.append(start)
            start *= request.param
            self.send_response(206 if start else 200)
            self.send_header("Content-Length", str(len(CONTENT) - start))
            self.end_headers()
            self.wfile.write(CONTENT[start:] if len(asked) > 1 else CONTENT[:50_000])

    with HTTPServer(("127.0.0.1", 0), Handler) as running:
        threading.Thread(target=running.serve_forever, args=[0.01], daemon=True).start()
        yield f"http://127.0.0.1:{running.server_port}/file", asked
        running.shutdown()


@pytest.mark.parametrize("sha256", [SHA256, ""])
def test_download_resumes(server, tmp_path, sha256):
    url, asked = server
    (tmp_path / "sources.csv").write_text(f"path,url,sha256\nset/file,{url},{sha256}\nb/c,{url},\n")
    for _ in range(2):
        assert download.main([str(tmp_path / "sources.csv"), str(tmp_path), "--only", "set"]) == 0
    assert asked == [0, 50_000]
    assert [path.read_bytes() for path in (tmp_path / "set").iterdir()] == [CONTENT]


def test_download_checks_the_checksum(server, tmp_path):
    with pytest.raises(fh.InputError, match="checksum differs"):
        download.fetch(server[0], tmp_path / "file", "0" * 64)
    assert not list(tmp_path.iterdir())
    (tmp_path / "file").write_text("my own")
    with pytest.raises(fh.InputError, match="not the published file"):
        download.fetch(server[0], tmp_path / "file", SHA256)


@pytest.mark.slow
def test_a_notebook_says_what_a_download_lacks_and_the_others_go_on(tmp_path, capsys):
    """`make data` leaves the mock data as par and tim files, with no noise.json."""
    served, public, out = tmp_path / "served", tmp_path / "public", tmp_path / "out"
    served.mkdir()
    files = {"J1.par": "PSRJ J1", "J1.tim": "FORMAT 1"}
    files["group1_psr_noise.json"] = '{"J1": {"efac": 1, "equad": -7}}'
    handler = partial(SimpleHTTPRequestHandler, directory=served)
    with HTTPServer(("127.0.0.1", 0), handler) as running:
        threading.Thread(target=running.serve_forever, args=[0.01], daemon=True).start()
        rows = ["path,url,sha256"]
        for name, text in files.items():
            (served / name).write_text(text)
            rows.append(f"mdc2-g1d3b/{name},http://127.0.0.1:{running.server_port}/{name},")
        (tmp_path / "sources.csv").write_text("\n".join(rows))
        assert download.main([str(tmp_path / "sources.csv"), str(public)]) == 0
        running.shutdown()
    write_notebook(tmp_path / "toy.ipynb", "")
    books = [str(tmp_path / "toy.ipynb"), str(ROOT / "notebooks/real/mdc.ipynb")]
    words = [f"--out={out}", f"--build={tmp_path / 'build'}", f"--public={public}"]
    assert notebooks.main([*books, *words]) == 0
    assert re.search("mdc was left out: .* need libstempo", capsys.readouterr().out)
    assert [path.name for path in out.iterdir()] == ["toy.json"]


def test_listed_checksums_are_those_of_the_public_files(public):
    rows = [line.split(",") for line in (ROOT / "data/sources.csv").read_text().splitlines()[1:]]
    held = [(public / path, sha256) for path, _, sha256 in rows if (public / path).exists()]
    assert len(held) > 90 and all(download.matches(*pair) for pair in held)


def requirements(lines):
    found = {}
    for wanted in map(Requirement, lines):
        name = canonicalize_name(wanted.name)
        found[name] = found.get(name, wanted.specifier) & wanted.specifier
    return found


@pytest.fixture
def declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    return requirements(sum(project["optional-dependencies"].values(), project["dependencies"]))


def test_conda_environment_agrees_with_pyproject(declared):
    *conda, last = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    *named, ours = last["pip"]
    assert ours.startswith("--editable .")
    found = requirements(conda + named)
    assert {k: v for k, v in found.items() if k not in ("python", "make", "pip")} == declared


def test_lock_holds_names_and_versions_that_satisfy_pyproject(declared):
    lines = (ROOT / "requirements.lock").read_text().splitlines()
    assert all(re.fullmatch(r"[\w.-]+==[\w.]+", line) for line in lines)
    locked = dict(line.split("==") for line in lines)
    assert all(locked[name] in specifier for name, specifier in declared.items())


def test_the_exact_environment_agrees_with_the_lock():
    *conda, last = yaml.safe_load((ROOT / "environment-exact.yml").read_text())["dependencies"]
    assert "--requirement requirements.lock" in last["pip"]
    exact = dict(line.split("==") for line in (ROOT / "requirements.lock").read_text().split())
    pinned = dict(line.split("=") for line in conda if "=" in line)
    assert pinned["scikit-sparse"] == exact["scikit-sparse"]


BOOKS = sorted([*ROOT.glob("notebooks/*.ipynb"), *ROOT.glob("notebooks/[a-z]*/*.ipynb")])


@pytest.mark.parametrize("path", BOOKS, ids=lambda path: path.stem)
def test_notebooks_have_one_parameter_cell_and_only_the_top_ones_have_outputs(path):
    cells = nbformat.read(path, 4).cells
    assert sum("parameters" in cell.metadata.get("tags", ()) for cell in cells) == 1
    outputs = [output for cell in cells for output in cell.get("outputs", ())]
    assert bool(outputs) == (path.parent.name == "notebooks")
    assert not any(x.get("data", {}).get("text/plain", "").startswith("{") for x in outputs)


def test_the_executed_notebooks_are_small():
    assert sum(path.stat().st_size for path in BOOKS) < 5e6


def test_outputs_are_kept_for_the_cells_that_were_not_edited(tmp_path):
    new = nbformat.v4
    book = new.new_notebook(cells=[new.new_code_cell("1"), new.new_code_cell("2")])
    nbformat.write(book, tmp_path / "book.ipynb")
    for cell in book.cells:
        cell.outputs = [new.new_output("stream", name=x, text=x) for x in ("stdout", "stderr")]
    book.cells[1].source = "3"
    book.cells.insert(0, new.new_code_cell("out = '/somewhere'"))
    nbformat.write(book, tmp_path / "ran.ipynb")
    keep_outputs(tmp_path / "book.ipynb", tmp_path / "ran.ipynb")
    kept = nbformat.read(tmp_path / "book.ipynb", 4).cells
    assert [(x.source, [y.text for y in x.outputs]) for x in kept] == [("1", ["stdout"]), ("2", [])]
