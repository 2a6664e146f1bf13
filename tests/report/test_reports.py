"""``mmhp report``, and results in Python and in notebooks."""

import math
import re
import shlex
from pathlib import Path

import pytest
import torch
from matplotlib import image
from matplotlib.figure import Figure
from support.common import ROOT, SMALL, assert_fits_a_page, needs_latex, scheme, small_channels, summary
from support.outputs import QUICK, table

import mmhp
from mmhp.experiment.naming.registry import BUILT_IN
from mmhp.report import patterns, style
from mmhp.report.latex import latex
from mmhp.report.merge import merged
from mmhp.report.tables import Table


def test_runs_on_the_same_draws_are_paired_without_a_rate_being_computed(cli, monkeypatch):
    for name, schemes in (("a", "hungarian,somp"), ("b", "greedy,somp"), ("whole", "hungarian,somp,greedy")):
        cli.ok("evaluate", *SMALL, "--snr-db", "0,14", "--schemes", schemes, "--out", name)
    cli.ok("evaluate", *SMALL, "--snr-db", "0,14", "--schemes", "greedy", "--seed", 1, "--out", "other")
    monkeypatch.delattr("mmhp.experiment.running.batches.run_batch")
    assert not cli.ok("report", "a", "b", "--out", "p").err and table("p") == summary("whole")
    assert {path.stem for path in Path("p").glob("*.pdf")} == {
        f"{y}_vs_snr_{n}_column" for y in ("sum_rate", "gain") for n in ("one", "two")
    }
    assert [image.imread(f"p/gain_vs_snr_{n}_column.png").shape[1] / 200 for n in ("one", "two")] == [3.5, 7.16]
    assert "Not paired: greedy" in cli.ok("report", "a", "other", "--out", "q", *QUICK).err
    assert [bool(row["gain_pct"]) for row in table("q")] == [True] * 4 + [False] * 2


def test_runs_that_differ_in_a_number_make_an_axis_and_in_their_terms_two_curves(cli):
    for name, flags in (("a", ["--antennas", 8]), ("b", []), ("c", ["--precoder", "zf"]), ("d", ["--pilots", "1,4"])):
        cli.ok("evaluate", *SMALL, "--schemes", "hungarian", *flags, "--out", name)
    cli.ok("report", "a", "b", "c", "--out", "p", *QUICK)
    assert [(row["scheme"], row["antennas"]) for row in table("p")] == [
        ("hungarian", "8"),
        ("hungarian", "16"),
        ("hungarian [c]", "16"),
    ]
    cli.ok("report", "b", "d", "--out", "q", *QUICK, "--labels", "hungarian=exact")
    exact, _, few, many = table("q")
    assert (exact["scheme"], many["pilots"]) == ("exact", "4") and float(few["gain_pct"]) < float(many["gain_pct"]) < 0


def test_choices_and_their_errors(cli):
    cli.ok("evaluate", *SMALL, "--snr-db", "0,14", "--users", "2,4", "--out", "r")
    choices = [
        "--x",
        "users",
        "--at",
        "snr_db=0",
        "--schemes",
        "somp,hungarian",
        "--baseline",
        "somp",
        "--title",
        "none",
    ]
    cli.ok(
        "report", "r", "--out", "p", "--y", "gain", "--size", "one-column", "--labels", "hungarian=Ours, new", *choices
    )
    gain = mmhp.load_run("r").result(2).gain("hungarian", over="somp")[0]
    lines = Path("p/table.md").read_text("utf-8").splitlines()
    assert "Ours, new" in lines[0] and lines[2] == f"| 2 | +0.00 ± 0.00 | {gain:+.2f} |"
    for flags, words in (
        ("--x pilots", "Unknown axis"),
        ("--at users=3", "one of 2, 4"),
        ("--schemes smop", "'somp'"),
        ("--y net_sum_rate", "--coherence-symbols"),
        ("--labels somp=hungarian", "Two schemes"),
    ):
        assert words in cli.refused("report", "r", *flags.split())


@needs_latex
def test_the_table_compiles_and_labels_stay_text(cli):
    labels = [r"\input{/no/file} 50% a_b&c #1 $x^2$ ~", "[2pt] é β 波", "*"]
    mmhp.sweep(antennas=8, users=2, draws=3, snr_db=[0, 14], schemes=dict.fromkeys(labels, "two-stage"), out="r")
    for name, flags in (("curves", []), ("point", ["--at", "snr_db=0"])):
        cli.ok("report", "r", "--out", name, *QUICK, *flags)
    assert_fits_a_page("curves", "point")


@needs_latex
@pytest.mark.parametrize(
    ("schemes", "snr_db", "kind", "blocks"),
    [(7, "0,14", "table", 1), (3, "-10:2:20", "table", 1), (6, "-10:5:20", "table*", 1), (12, "-10:2:20", "table*", 2)],
)
def test_any_table_fits_a_two_column_page_and_keeps_every_number(cli, schemes, snr_db, kind, blocks):
    names = ["hungarian", "two-stage", "somp", "fully-digital", "interference-aware", "interpolated", "phased-zf"]
    names += ["greedy", "swap-search", "capacity", "strongest-users", "probe-hierarchical(probes=8)"]
    flags = ["--snr-db", snr_db, "--schemes", ",".join(names[:schemes]), "--noisy-sweep", "--pilots", 4]
    cli.ok("evaluate", *SMALL, *flags, "--out", "r")
    cli.ok("report", "r", "--out", "curves", *QUICK, "--title", "none")
    cli.ok("report", "r", "--out", "point", *QUICK, "--at", "snr_db=0")
    text = Path("curves/table.tex").read_text()
    assert f"\\begin{{{kind}}}" in text and text.count("toprule") == blocks and "caption" not in text
    assert all(f"{row.sum_rate:.2f}{{\\pm}}" in text for row in mmhp.load_run("r").summary)
    assert all(words in text for words in ("noisy sweep", "16 antennas", "4 pilots", "10 draws"))
    assert_fits_a_page("curves", "point")


@needs_latex
def test_a_long_table_becomes_several_floats(cli):
    Path("long").mkdir()
    rows = [[f"row {number}", "1.00 ± 0.10"] for number in range(130)]
    Path("long/table.tex").write_text(text := latex(Table("Many", ["Scheme", "Rate"], rows)))
    assert all(f"{row[0]} &" in text for row in rows)
    assert_fits_a_page("long")


def three_curves(**options):
    mine = scheme(lambda seen: seen.assign(seen.scores), name="mine")
    result = mmhp.evaluate(small_channels(), [mine, "hungarian", "somp"], [0, 14], noisy_sweep=True)
    figure = result.plot(**options)
    legend = figure.legends[0]
    return figure, dict(zip((text.get_text() for text in legend.get_texts()), legend.get_lines(), strict=True))


@pytest.mark.filterwarnings("ignore::mmhp.MmhpWarning")
def test_a_figure_says_once_what_is_common_and_puts_ones_own_curve_on_top():
    figure, lines = three_curves()
    assert list(lines)[:2] == ["mine", "hungarian"] and list(lines)[2] == "somp* (noisy channel, own)"
    assert "noisy sweep, mmse precoder" in " ".join(figure.get_suptitle().split())
    mine, *others = (line for line in figure.axes[0].lines if line.get_linestyle() != "None")
    assert all(mine.zorder > line.zorder and mine.get_linewidth() > line.get_linewidth() for line in others)

    figure, lines = three_curves(
        labels={"mine": "$M=4$, ours"}, styles={"mine": "black 3 s dashed"}, title="", math=True
    )
    line = lines["$M=4$, ours"]
    assert (line.get_color(), line.get_marker(), line.get_linewidth(), line.get_linestyle()) == ("black", "s", 3, "--")
    assert not figure.get_suptitle() and figure.legends[0].get_title().get_text().startswith("* somp")
    assert figure.legends[0].get_texts()[0].get_parse_math()


def test_a_far_reference_is_left_off_the_scale_and_said_to_be():
    h = mmhp.GeometricChannel.preset("rayleigh", antennas=64, users=2, subcarriers=1).draw(50)
    result = mmhp.evaluate(h, ["hungarian", "greedy", "fully-digital"], [-10, 0])
    [axes] = result.plot(y="gain").axes
    least = min(gain.value for gain in result.gain("fully-digital"))
    assert axes.get_ylim()[1] < least / 2 and f"off the scale: {least:+.0f}" in axes.texts[0].get_text()


@pytest.mark.parametrize("array", [[], ["--array", "2x8"]])
def test_the_distribution_and_the_beams_are_drawn_from_a_finished_run(cli, array):
    flags = ["--snr-db", "0,14", "--paths", 1, "--schemes", "mine=hungarian,interpolated,capacity"]
    cli.ok("evaluate", *SMALL, *flags, *array, "--out", "r")
    cli.ok("report", "r", "--out", "p", "--y", "distribution,patterns", "--size", "one-column", "--labels", "mine=ours")
    assert {path.stem for path in Path("p").glob("*.pdf")} == {
        f"{name}_one_column" for name in ("user_rate_distribution", "beam_patterns")
    }
    run = mmhp.load_run("r")
    beams = patterns.beams_of(merged([run])[1], draw=3)
    assert beams.gains_db.amax(0).tolist() == pytest.approx([10 * math.log10(16)] * 4, abs=0.05)
    if not array:
        assert beams.sines[beams.gains_db.argmax(0)].tolist() == pytest.approx(
            ((2 * run.result().beams["mine"][1, 3] + 1) / 16 - 1).tolist(), abs=0.01
        )
        angles = mmhp.GeometricChannel(16, 4, 2, paths=1).draw_paths(4).angle[3, :, 0]
        assert beams.users.tolist() == pytest.approx(angles.sin().tolist(), abs=0.01)
    for flags, words in (
        (["--y", "patterns", "--draw", 10], "0 to 9"),
        (["--y", "patterns", "--schemes", "capacity"], "no analog beams"),
        (["--styles", "mine=bleu"], "Cannot read 'bleu'"),
        (["--math", "--labels", r"mine=$\nosuch$"], "formula"),
    ):
        assert words in cli.refused("report", "r", *flags)


def test_a_missing_glyph_gets_a_font_or_a_warning():
    result = mmhp.evaluate(small_channels(), {"\U000e0100\U00030000": "hungarian", "ℊ": "somp"}, [0, 14])
    with pytest.warns(mmhp.MmhpWarning, match="No installed font") as caught:
        texts = result.plot().legends[0].get_texts()
    assert all("ℊ" not in str(warning.message) for warning in caught) and len(texts[1].get_fontfamily()) == 2


def test_styles_follow_the_method_and_are_never_shared():
    methods = {
        f"label {n}": name for n, name in enumerate([*BUILT_IN, *["hungarian(bits=1)"] * 30, "hungarian", "mine"])
    }
    looks = style.styles(methods)
    assert len({repr(look) for look in looks.values()}) == len(methods)
    assert looks["label 0"] == style.styles(["hungarian"])["hungarian"]


@pytest.mark.parametrize("suffix", ["npz", "mat"])
def test_a_result_reopens_and_shows(tmp_path, suffix, capsys):
    names = {"<b>é</b>": "hungarian", "somp": "somp", "bound": "capacity"}
    result = mmhp.evaluate(small_channels(), names, [0, 14], keep_precoders=True, baseline="somp", progress=True)
    assert "6/6" in capsys.readouterr().err
    result.save(tmp_path / f"r.{suffix}")
    again = mmhp.load_result(tmp_path / f"r.{suffix}")
    torch.testing.assert_close((again.digital, again.beams), (result.digital, result.beams))
    assert again.to_pandas().equals(result.to_pandas()) and set(again.to_pandas()["gain_over"]) == {"somp"}
    assert "&lt;b&gt;é" in again._repr_html_()
    axes = Figure().subplots()
    assert again.plot(y="gain", ax=axes, schemes=["bound"]) is axes.figure
    assert list(axes.lines[-1].get_ydata()) == [gain.value for gain in result.gain("bound")]
    assert again.plot()._repr_png_().startswith(b"\x89PNG")


def test_every_command_of_the_page_on_figures(cli):
    text = (ROOT / "docs" / "paper-figures.md").read_text("utf-8")
    block = re.search(r"```sh\n(.*?)```", text, re.DOTALL)[1].replace("\\\n", "")
    drawn = set()
    for words in filter(None, (shlex.split(line, comments=True) for line in block.splitlines())):
        if words[1] == "evaluate":
            cli.ok(*words[1:], "--draws", 2, "--subcarriers", 1)
            words = ["mmhp", "report", words[-1]]
        cli.ok(*words[1:], *QUICK, "--out", "p")
        drawn |= {re.search("vs_(.*)_one", path.name)[1] for path in Path("p").glob("*_vs_*.pdf")}
    assert drawn == {"snr", "users", "antennas", "rf_chains", "paths", "probes", "pilots", "phase_bits"}
    assert "toprule" in Path("p/table.tex").read_text()
