"""The figure that papers on feedback draw: the error, or the rate, against the bits that were really sent."""

from pathlib import Path

import pytest
import torch
import yaml
from support.common import summary

import mmhp

pytestmark = pytest.mark.filterwarnings("ignore::mmhp.MmhpWarning")
SIZES = ["--antennas", 16, "--users", 2, "--subcarriers", 2, "--snr-db", 14, "--draws", 4]
CODER = """
import torch
from torch import nn

import mmhp


class Coder(mmhp.Feedback, nn.Module):
    has_phases = True

    def __init__(self, dim{annotation} = 4, layers=(8,)):
        super().__init__()
        self.encoder = nn.Sequential(nn.Linear(64, layers[0]), nn.Linear(layers[0], dim), nn.Sigmoid())
        self.decoder = nn.Linear(dim, 64)

    def widths(self, setup):
        return [3] * self.decoder.in_features

    def encode(self, readings, setup):
        return mmhp.quantize(self.encoder(torch.view_as_real(readings).flatten(1)), 3)

    def decode(self, numbers, setup):
        return torch.view_as_complex(self.decoder(numbers / 7).view(-1, 2, 16, 2))
"""
CLASS = "network=coder.py:Coder"


def recipe(options, annotation="", **more):
    Path("coder.py").write_text(CODER.format(annotation=annotation))
    keys = {"network": "coder.py:Coder", "options": options, "loss": "nmse", "antennas": 16, "users": 2}
    keys |= {"subcarriers": 2, "steps": 2, "batch_size": 2, "validation_draws": 2, "test_draws": 2}
    Path("coder.yaml").write_text(yaml.safe_dump(keys | more))
    return "coder.yaml"


def curves(folder, y="sum_rate", **more):
    """The places of each curve, by its entry in the legend."""
    figure = mmhp.load_run(folder).plot("feedback_bits", y, **more)
    lines = [line for line in figure.axes[0].lines if line.get_linestyle() != "None"]
    names = [text.get_text() for text in figure.legends[0].get_texts()]
    return {name: list(line.get_xdata()) for name, line in zip(names, lines, strict=True)}


def test_the_axis_has_the_bits_that_were_sent_and_not_the_options_values(cli):
    schemes = "phased-zf(feedback=type2),phased-zf(feedback=sparse(bits=32,64,128))"
    out = cli.ok("evaluate", *SIZES, "--schemes", schemes, "--out", "r").out
    type2, *sparse = (int(row["feedback_bits"]) for row in summary("r"))
    assert type2 == 81 and sparse[-1] == 69
    assert list(curves("r").values()) == [[type2], sparse]
    reported = cli.ok("report", "r", "--x", "feedback_bits", "--size", "one-column", "--out", "p").out
    for text in (out, reported):
        firsts = [line.split()[0] for line in text.splitlines() if line.strip()]
        assert {"69", "81"} <= set(firsts) and "128" not in firsts


def test_a_list_for_the_whole_run_is_told_how_to_be_swept(cli):
    refusal = cli.refused("evaluate", *SIZES, "--schemes", "phased-zf", "--feedback", "sparse(bits=32,64)")
    cli.ok("evaluate", *SIZES, "--schemes", refusal.split('"')[1], "--out", "r")
    assert len(summary("r")) == 2


def test_a_list_in_the_options_trains_each_and_they_make_one_curve(cli_with_figures):
    cli = cli_with_figures
    out = cli.ok("train", recipe({"dim": [12, 16], "layers": [8, 8]}), "--out", "t").out
    assert "dim 16" in out and "angle-delay(bits=48)" in out and "seeds" not in out
    assert yaml.safe_load(Path("t/dim-16/recipe.yaml").read_text())["options"] == {"dim": 16, "layers": [8, 8]}
    classical = "classical=phased-zf(feedback=angle-delay(bits=32,64))"
    cli.ok("evaluate", *SIZES, "--schemes", f"{classical},phased-zf(feedback=t({CLASS}))", "--out", "r")
    assert Path("r/figures/nmse_db_vs_feedback_bits.png").is_file() and len(summary("r")) == 4
    assert curves("r", "nmse_db")["phased-zf(feedback=Coder)"] == [36, 48]
    assert summary("r")[-1]["scheme"] == "phased-zf(feedback=t/dim-16)"
    assert curves("r", "nmse_db", labels={"phased-zf(feedback=Coder)": "Mine"})["Mine"] == [36, 48]
    assert "such as" in cli.refused("evaluate", *SIZES, "--schemes", "phased-zf", "--feedback", f"t({CLASS})")
    cli.ok("report", "t", "--size", "one-column", "--out", "curves")
    cli.ok("train", recipe({"dim": [12, 20]}), "--out", "t", "--overwrite")
    assert {path.name for path in Path("t").glob("dim-*")} == {"dim-12", "dim-20"}


def test_checkpoints_and_runs_that_were_made_apart_make_one_curve_and_seeds_another(cli):
    trainings = mmhp.train(recipe({"dim": [4, 8]}, annotation=": int", seed=[1, 2]), "t")
    names = [done.checkpoint.parent.name for done in trainings]
    assert names == ["dim-4_seed-1", "dim-4_seed-2", "dim-8_seed-1", "dim-8_seed-2"]
    cli.ok("evaluate", *SIZES, "--schemes", ",".join(done.scheme_spec for done in trainings), "--out", "r")
    assert list(curves("r").values()) == [[12, 24], [12, 24]]
    for name in names[::2]:
        cli.ok("evaluate", *SIZES, "--schemes", "phased-zf", "--feedback", f"t/{name}({CLASS})", "--out", name)
    cli.ok("report", *names[::2], "--x", "feedback_bits", "--y", "nmse_db", "--size", "one-column", "--out", "p")
    assert Path("p/table.md").read_text().count("phased-zf") == 1


@pytest.mark.parametrize(
    ("options", "words"), [({"dim": [4, 4]}, "each value once"), ({"dim": [4, 8], "size": 3}, "'size'")]
)
def test_a_faulty_list_leaves_no_folder(cli, options, words):
    assert words in cli.refused("train", recipe(options), "--out", "t") and not Path("t").exists()


def test_weights_that_torch_saved_are_refused_with_advice_that_works(cli):
    recipe({})
    kinds = {}
    exec(Path("coder.py").read_text(), kinds)
    trained = kinds["Coder"](dim=8)
    torch.save(trained.state_dict(), "weights.pth")
    for given in ("weights.pth", f"weights.pth({CLASS})"):
        assert "load_state_dict" in cli.refused("evaluate", *SIZES, "--schemes", "phased-zf", "--feedback", given)
    mine = kinds["Coder"](dim=8)
    mine.load_state_dict(torch.load("weights.pth", weights_only=True))
    h = mmhp.GeometricChannel(antennas=16, users=2, subcarriers=2).draw(4)
    first, second = (mmhp.evaluate(h, "phased-zf", feedback=one).summary()[0] for one in (trained, mine))
    assert first.nmse_db == second.nmse_db
