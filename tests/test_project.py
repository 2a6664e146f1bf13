"""The layout, the built package, and the code in the docs."""

import ast
import graphlib
import importlib.util
import re
import shlex
import shutil
import zipfile
from pathlib import Path

import pytest
import typer
from support.common import ROOT, SMALL, finish, start, summary

from mmhp.cli import app

LAYERS = [
    "base",
    "physics",
    "link",
    "kernels",
    "estimators",
    "feedback",
    "schedulers",
    "engine",
    "measures",
    "schemes",
    "channels",
    "conditions",
    "learning",
    "experiment",
    "training",
    "report",
    "sweeping",
    "leaderboard",
    "cli",
]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


def layers_imported(code):
    names = []
    for node in ast.walk(ast.parse(code)):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            names += [prefix + alias.name for alias in node.names]
    return {name.split(".")[1] for name in names if name.startswith("mmhp.")}


def test_a_folder_imports_only_from_those_above_it():
    assert layers_imported("import mmhp.a\nfrom mmhp import b\nfrom mmhp.c.d import e") == {"a", "b", "c"}
    for path in (ROOT / "mmhp").rglob("*.py"):
        layer = path.relative_to(ROOT / "mmhp").parts[0].removesuffix(".py")
        if not layer.startswith("__"):
            assert layers_imported(path.read_text("utf-8")) <= set(LAYERS[: LAYERS.index(layer) + 1]), path


def test_the_tests_mirror_the_package_and_none_imports_another():
    folders = {path.parent.name for path in (ROOT / "tests").glob("*/test_*.py")}
    assert folders - {"releases"} <= set(LAYERS)
    for path in (ROOT / "tests").rglob("*.py"):
        assert not re.search(r"^\s*(from|import) (test_|conftest)", path.read_text("utf-8"), re.MULTILINE), path


def test_no_two_public_classes_share_a_name():
    names = [
        name
        for path in (ROOT / "mmhp").rglob("*.py")
        for name in re.findall(r"^class ([A-Z]\w*)", path.read_text("utf-8"), re.MULTILINE)
    ]
    assert [name for name in set(names) if names.count(name) > 1] == []


def modules_imported(code, package, known):
    """Wherever the import stands: at the top, in a function or under TYPE_CHECKING."""
    found = set()
    for node in ast.walk(ast.parse(code)):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            found |= {name if (name := f"{base}.{alias.name}") in known else base for alias in node.names}
    return found & set(known)


def circle_among(codes):
    graph = {name: modules_imported(code, name.rpartition(".")[0], codes) - {name} for name, code in codes.items()}
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        return error.args[1]


def test_there_is_no_circle_of_imports():
    assert circle_among({"m.a": "from m import b", "m.b": "if TYPE_CHECKING:\n    from .a import A"})
    names = {path: ".".join(path.relative_to(ROOT).with_suffix("").parts) for path in (ROOT / "mmhp").rglob("*.py")}
    assert not circle_among({name.removesuffix(".__init__"): path.read_text("utf-8") for path, name in names.items()})


def test_importing_and_help_load_nothing_heavy():
    code = """
import sys, mmhp.cli
mmhp.cli.main(["evaluate", "--help"])
assert not {"torch", "numpy"} & set(sys.modules)
mmhp.evaluate(mmhp.GeometricChannel().draw(1), backend="torch")
assert not {"lightning", "matplotlib", "numba"} & set(sys.modules)
"""
    assert "--snr-db" in finish(start("-c", code, NO_COLOR="1", TERM="dumb"))


def test_the_wheel_works_elsewhere_with_nowhere_to_cache(tmp_path):
    finish(start("-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path, cwd=ROOT))
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    # A file in a cache folder's place blocks it for every user, root included.
    blocked = tmp_path / "site" / "mmhp" / "kernels" / "__pycache__"
    blocked.touch()
    code = """
import mmhp
from mmhp.training.recipe import Recipe
print(mmhp.__file__, Recipe.load("quick", {}).network)
print(mmhp.evaluate(mmhp.GeometricChannel().draw(2), ["learned", "learned-probe"], backend="torch"))
print(mmhp.assign([[1.0, 2.0], [0.0, 5.0]]))
from mmhp.leaderboard.board import make_board
print(make_board("mine=two-stage", ["munich"], draws=2, backend="torch").own)
"""
    places = {
        "PYTHONPATH": str(tmp_path / "site"),
        **dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(blocked)),
    }
    out = finish(start("-c", code, cwd=tmp_path, **places))
    assert out.startswith(str(tmp_path / "site")) and "learned-probe" in out and "tensor([0, 1])\n['mine']" in out


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_the_docs_python_runs(page, tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    code = [block for block in blocks(page, "python") if not block.startswith("# In ")]  # those need another tool
    exec("\n".join(code), {"__name__": "docs"})
    assert bool(capsys.readouterr().out) == any("print(" in block for block in code)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_docs_name_real_flags_and_files(page):
    commands = typer.main.get_command(app).commands
    for line in "".join(blocks(page, "sh")).replace("\\\n", "").splitlines():
        words = shlex.split(line, comments=True)
        if words[:1] == ["mmhp"]:
            known = {flag for parameter in commands[words[1]].params for flag in parameter.opts}
            assert {word for word in words if word.startswith("--")} <= known | {"--help"}, line
    for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8")):
        assert (page.parent / target).exists()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_table_of_results_names_the_script_that_writes_it(page):
    for key, script, body in re.findall(
        r"<!-- (\S+): written by (\S+) -->(.*?)<!-- end -->", page.read_text("utf-8"), re.DOTALL
    ):
        assert f'"{key}"' in (ROOT / script).read_text("utf-8") and "| ---" in body


def test_every_answer_to_a_referee_runs(cli):
    for line in "".join(blocks(ROOT / "docs" / "referees.md", "sh")).splitlines():
        small = {"evaluate": ["--draws", 2, "--users", 2, "--subcarriers", 1], "report": ["--size", "one-column"]}
        command, *flags = shlex.split(line)[1:]
        cli.ok(command, *flags, *small.get(command, ["--steps", 1, "--users", 2, "--subcarriers", 1]))


def test_the_docs_selector_from_the_command_line(cli):
    example = (ROOT / "examples" / "my_selector.py").read_text()
    assert example in blocks(ROOT / "docs" / "adding-a-scheme.md", "python") and len(example.splitlines()) <= 20
    assert (ROOT / "examples" / "my_network.py").read_text() in blocks(ROOT / "docs" / "training.md", "python")
    Path("my_selector.py").write_text(example)
    cli.ok("evaluate", *SMALL, "--schemes", "hungarian,my_selector:StrongestFirst", "--out", "r")
    row = summary("r")[1]
    assert (row["scheme"], row["conflict_pct"]) == ("strongest-first", "0") and abs(float(row["gain_pct"])) < 5
