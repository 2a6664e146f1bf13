"""The table of measures: a new one needs its own file and one line."""

import re
import shutil

import numpy as np
import pytest
from support.common import ROOT, SMALL, finish, start, summary
from support.outputs import figures, scalars

import mmhp


def test_a_measure_added_as_the_contributor_s_page_says_shows_everywhere(tmp_path):
    page = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    [(place, code)] = re.findall(r"```python\n# In (\S+)\n(.*?)```", page, re.DOTALL)
    [(line, table)] = re.findall(r"Add the line `(.*?)` at the end of the table in `(.*?)`", page)
    shutil.copytree(ROOT / "mmhp", tmp_path / "mmhp", ignore=shutil.ignore_patterns("*.nb?"))
    (tmp_path / place).write_text(code, "utf-8")
    (tmp_path / table).write_text((tmp_path / table).read_text("utf-8").replace('",\n)', f'",\n    {line}\n)'), "utf-8")
    flags = [*map(str, SMALL), "--snr-db", "0,14", "--schemes", "hungarian,capacity", "--out", "r"]
    script = f"""
import mmhp.cli
assert mmhp.cli.main(["evaluate", *{flags}]) == 0
mmhp.load_run("r").result().save("saved.npz")
assert mmhp.load_result("saved.npz").interference["hungarian"].shape == (2, 10, 4)
"""
    assert "Interference" in finish(start("-c", script, cwd=tmp_path))

    h = mmhp.GeometricChannel(antennas=16, users=4, subcarriers=2).draw(10)
    kept = mmhp.evaluate(h, "hungarian", 14, keep_precoders=True)
    received = np.einsum("dkun,dnc,dkcj->dkuj", h, kept.analog["hungarian"][0], kept.digital["hungarian"][0])
    powers = (np.abs(received) ** 2).sum(1)
    expected = 100 * np.mean(1 - np.einsum("duu->du", powers) / powers.sum(-1))
    rows = {(row["scheme"], row["snr_db"]): row["interference_pct"] for row in summary(tmp_path / "r")}
    assert float(rows["hungarian", "14"]) == pytest.approx(expected, rel=1e-3) and rows["capacity", "14"] == ""
    assert any(name.startswith("interference_pct_vs_snr") for name in figures(tmp_path / "r"))
    assert any(tag.startswith("interference_pct") for tag in scalars(tmp_path / "r" / "tensorboard" / "hungarian"))


def test_few_files_name_a_measure():
    naming = [path for path in (ROOT / "mmhp").rglob("*.py") if "nmse" in path.read_text("utf-8").lower()]
    assert 0 < len(naming) <= 8
