"""Feedback in bits."""

import json
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
from hypothesis import given, settings, strategies as st
from support import literal
from support.common import ROOT, SMALL, scheme, small_channels, summary
from support.conditions import OPTIONS, several
from support.outputs import QUICK, figures, table
from support.recipes import TINY, card
from support.reports import own, those_that_take

import mmhp
from mmhp.engine import naming

pytestmark = pytest.mark.filterwarnings("ignore::mmhp.MmhpWarning")
H = small_channels()


@settings(max_examples=12)
@given(
    seed=st.integers(0, 999),
    beams=st.integers(1, 16),
    subcarriers=st.integers(1, 4),
    noisy=st.booleans(),
    oversampling=st.integers(1, 2),
)
def test_both_reports_equal_their_definitions(seed, beams, subcarriers, noisy, oversampling):
    h = small_channels(2, 16, 3, subcarriers, seed) * torch.tensor([1, 1e-2, 30])[:, None]
    options = {"noisy_sweep": noisy, "codebook": mmhp.Codebook.dft(16, oversampling)}
    readings = mmhp.observe(h, "channel", **options).beamspace.numpy()
    powers = mmhp.observe(h, "sweep", feedback=f"rsrp(beams={beams})", **options)
    phases = mmhp.observe(h, "channel", feedback=f"type2(beams={beams})", **options)
    for draw, user, k in np.ndindex(2, 3, subcarriers):
        own = readings[draw, :, user]
        if (np.abs(own) ** 2).mean(0).max() < 1e5:  # the top of the level's range
            np.testing.assert_allclose(powers.powers[draw, k, user], literal.rsrp(own, beams), rtol=1e-9)
            np.testing.assert_allclose(
                phases.beamspace[draw, k, user], literal.type2(own, beams), rtol=1e-9, atol=1e-12
            )
    index = 3 + oversampling
    assert (powers.feedback_bits, phases.feedback_bits) == (
        beams * index + 7 + 4 * (beams - 1),
        beams * index + 7 + 6 * (beams - 1),
    )


@pytest.mark.parametrize("report", ["rsrp(beams=3)", "type2(beams=3)"])
@pytest.mark.parametrize("more", [{}, {"noisy_sweep": True}, {"combiner": "best-pair"}])
def test_a_choice_depends_on_the_channel_only_through_the_reported_numbers(report, more):
    """Other channels, whose users send the first one's numbers, get its beams."""
    real = naming.make_step("feedback", report)
    sent = []

    class Replayed(mmhp.Feedback):
        has_phases = real.has_phases
        widths = real.widths
        decode = real.decode

        def encode(self, readings, setup):
            sent.append(real.encode(readings, setup))
            return sent[0]

    channels = [several(2, 2 if "combiner" in more else None, seed) for seed in range(2)]
    # two-phase also hears of the beams with which it follows up, and those are in a report of their own.
    schemes = [name for name in those_that_take(report) if name != "two-phase"]
    one, other = (mmhp.evaluate(h, schemes, feedback=Replayed(), **OPTIONS, **more) for h in channels)
    assert not torch.equal(sent[0], sent[-1])
    torch.testing.assert_close((one.analog, one.delays), (other.analog, other.delays), rtol=0, atol=0)
    assert not torch.allclose(one.sum_rate["hungarian"], other.sum_rate["hungarian"])


@pytest.mark.parametrize("report", ["rsrp(beams=1)", "type2(beams=1)", "type2"])
def test_zero_users_and_twins_give_finite_rates(report):
    h = small_channels(2).to(torch.complex64)
    h[:, :, 1], h[:, :, 2] = 0, h[:, :, 3]
    result = mmhp.evaluate(h, those_that_take(report), feedback=report, **OPTIONS)
    assert all(rates.isfinite().all() and (rates > 0).all() for rates in result.sum_rate.values())


@pytest.mark.parametrize("report", ["rsrp(beams=1)", "rsrp", "type2"])
@pytest.mark.parametrize("chains", [16, 12])
def test_no_solver_decides_between_equal_reports(paper_channels, report, chains):
    fast, plain = (
        mmhp.evaluate(paper_channels[:100], "hungarian", feedback=report, rf_chains=chains, backend=name)
        for name in ("kernels", "torch")
    )
    torch.testing.assert_close(fast.beams, plain.beams)


def test_the_bits_at_the_papers_size_and_who_is_marked():
    h = mmhp.GeometricChannel().draw(2)
    names = [
        "hungarian",
        "somp",
        "fully-digital",
        "capacity",
        "hungarian(feedback=rsrp)",
        "greedy(feedback=none)",
        "probe-matched",
    ]
    rows = mmhp.evaluate(h, names, feedback="type2").summary()
    assert [row.feedback_bits for row in rows] == [105, 105, None, None, 47, None, 5 + 7 + 4 * 31]
    assert [" ".join(row.advantage.split()[:3]) for row in rows] == [
        "",
        "only the reports",
        "the whole channel,",
        "the true channel",
        "keeps rsrp(beams=4) against",
        "keeps all readings",
        "",
    ]
    own = mmhp.evaluate(h, ["hungarian", "hungarian(feedback=rsrp(beams=2))"])
    assert [(row.feedback_bits, row.advantage) for row in own.summary()] == [(None, ""), (25, "")]
    torch.testing.assert_close(
        own.user_rate["hungarian(feedback=rsrp(beams=2))"],
        mmhp.evaluate(h, "hungarian", feedback="rsrp(beams=2)").user_rate["hungarian"],
    )


def test_probes_are_rounded_as_rsrp_rounds_and_keep_their_gradient():
    beams = mmhp.Codebook.dft(16).matrix[:, :8].clone().requires_grad_()
    exact, seen = (mmhp.observe(H, "probes", 30, feedback=report) for report in (None, "type2"))
    readings = exact.measure(beams)
    rounded = seen.measure(beams)
    expected = [[literal.rsrp(np.sqrt(user)[None], 8) for user in draw] for draw in readings.detach().numpy()]
    np.testing.assert_allclose(rounded.detach(), expected)
    torch.testing.assert_close(*(torch.autograd.grad(part.sum(), beams) for part in (readings, rounded)))
    seen.measure(beams[:, :2])
    assert seen.feedback_bits == (3 + 7 + 4 * 7) + (1 + 7 + 4)


@pytest.mark.parametrize(
    ("methods", "words"),
    [
        ({"widths": lambda *_: [3]}, "declares 3 bits for number 0, so 0 to 7"),
        ({"encode": lambda _, readings, setup: -torch.ones(len(readings), 1, dtype=torch.long)}, "but sent -1"),
        ({"widths": lambda *_: [4, 4]}, "one for each width"),
        ({"widths": lambda *_: [4.5]}, "whole number"),
        ({"encode": lambda _, readings, setup: readings.abs()[:, 0, :1]}, "must encode whole numbers"),
        ({"decode": lambda _, numbers, setup: numbers.double()}, "must decode"),
        ({"decode": lambda _, numbers, setup: -torch.ones(len(numbers), 16)}, "negative power"),
        ({"has_phases": True}, "complex readings"),
    ],
)
def test_ones_own_report_is_held_to_what_it_declares(methods, words):
    with pytest.raises(mmhp.InputError, match=words):
        mmhp.evaluate(H, "hungarian", feedback=own(**methods))


def test_ones_own_report_is_counted_and_cannot_keep_the_readings():
    def keeping(self, readings, setup):
        self.kept = readings.abs().square()
        return readings.abs().sum(1).argmax(1, keepdim=True)

    result = mmhp.evaluate(H, "two-stage", feedback=own(encode=keeping))
    assert result.summary()[0].feedback_bits == 4
    assert torch.equal(result.beams["two-stage"][0], mmhp.Codebook.dft(16).project(H).abs().sum(1).argmax(-1))
    with pytest.raises(AttributeError, match="kept"):
        mmhp.evaluate(H, "two-stage", feedback=own(encode=keeping, decode=lambda self, *_: self.kept))


def test_the_docs_compressor_from_the_command_line(cli):
    example = (ROOT / "examples" / "my_feedback.py").read_text()
    assert len(example[example.index("class") :].splitlines()) <= 20
    Path("code").mkdir(), shutil.copy(ROOT / "examples" / "my_feedback.py", "code")
    cli.ok("evaluate", *SMALL, "--feedback", "code/my_feedback.py:AngleDelay", "--schemes", "phased-zf", "--out", "r")
    Path("code/s.yaml").write_text("schemes: phased-zf,phased-zf(feedback=my_feedback.py:AngleDelay)")
    cli.ok("evaluate", *SMALL, "--config", "code/s.yaml", "--out", "both")
    [row] = summary("r")
    (exact, same) = summary("both")
    assert row["feedback_bits"] == str(16 * 5 + 32 * 4) and row["sum_rate"] == same["sum_rate"] != exact["sum_rate"]
    assert float(row["sum_rate"]) == pytest.approx(float(exact["sum_rate"]), rel=0.05)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--feedback rsrp --schemes hungarian,phased-zf", "'phased-zf' needs the complex channel"),
        ("--schemes somp(feedback=rsrp)", "'somp' needs the complex channel"),
        ("--feedback rspr", "Did you mean 'rsrp'"),
        ("--feedback rsrp(beam=3)", "Did you mean 'beams'"),
        ("--feedback rsrp(beams=17)", "more than the 16 codewords"),
        ("--feedback rsrp(beams=0)", "feedback_beams"),
        ("--feedback-beams 3", "add --feedback"),
        ("--feedback rsrp(beams=2) --feedback-beams 3", "give one of them"),
    ],
)
def test_refusals(cli, flags, words):
    assert words in cli.refused("evaluate", *SMALL, *flags.split()) and not Path("runs").exists()


def test_a_channel_far_from_unit_gain_is_doubted():
    with pytest.warns(mmhp.MmhpWarning, match="that a report can carry"):
        mmhp.evaluate(H * 1e-6, "hungarian", 134, feedback="rsrp")


@pytest.mark.parametrize("beams", ["2,4", "2:2:4", "[2,4]"])
def test_beams_are_swept_for_a_run_or_for_one_scheme(cli, beams):
    cli.ok("evaluate", *SMALL, "--feedback", f"rsrp(beams={beams})", "--out", "run")
    cli.ok("evaluate", *SMALL, "--schemes", f"hungarian,few=hungarian(feedback=rsrp(beams={beams}))", "--out", "one")
    assert [(row["scheme"], row["feedback_beams"], row["feedback_bits"]) for row in summary("run")] == [
        (name, *numbers) for numbers in (("2", "19"), ("4", "35")) for name in ("hungarian", "two-stage")
    ]
    assert [row["sum_rate"] for row in summary("one")[1:]] == [row["sum_rate"] for row in summary("run")[::2]]
    for folder, columns in (("run", 2), ("one", 2)):
        cli.ok("report", folder, "--x", "feedback_bits", *QUICK, "--out", "p")
        lines = [
            line.strip("| ").split(" | ")
            for line in Path("p/table.md").read_text("utf-8").splitlines()
            if line[:1] == "|"
        ]
        assert [line[0] for line in lines[2:]] == ["19", "35"] and all(len(line) == 1 + columns for line in lines)
        assert lines[3][-1 if folder == "one" else 1].startswith(f"{float(summary('one')[2]['sum_rate']):.2f}")
    assert Path("p/sum_rate_vs_feedback_bits_one_column.pdf").is_file() and len(table("p")) == 3


def test_it_combines_with_every_other_condition(cli_with_figures):
    flags = (
        "--preset umi --array 4x4 --oversampling 2 --noisy-sweep --speed-kmh 3 --age-ms 5 --user-antennas 2 --pilots 8"
    )
    cli_with_figures.ok(
        "evaluate",
        *SMALL,
        *flags.split(),
        "--feedback",
        "type2(beams=2,4)",
        "--schemes",
        "hungarian,phased-zf",
        "--out",
        "r",
    )
    model = mmhp.StandardChannel("umi", 16, 4, 2, array=(4, 4), user_antennas=2, speed_kmh=3)
    options = {
        "codebook": mmhp.Codebook.dft((4, 4), 2, "vertical-first"),
        "noisy_sweep": True,
        "pilots": 8,
        "backend": "torch",
    }
    expected = mmhp.evaluate(
        model.draw(10),
        ["hungarian", "phased-zf"],
        observed=model.draw(10, age_ms=5),
        feedback="type2(beams=4)",
        **options,
    )
    torch.testing.assert_close(mmhp.load_run("r").result(feedback_beams=4).sum_rate, expected.sum_rate)
    assert "sum_rate_vs_feedback_bits" in figures("r")


@pytest.mark.parametrize(("network", "options"), [("sweep", {"steer": True}), ("swap", {}), ("probe", TINY["options"])])
@pytest.mark.parametrize("report", ["rsrp(beams=3)", "type2(beams=3)", "sparse(bits=30)"])
def test_a_recipe_trains_under_it(cli, network, options, report):
    Path("r.yaml").write_text(json.dumps(TINY | {"network": network, "options": options, "feedback": report}))
    hint = shlex.split(
        next(line for line in cli.ok("train", "r.yaml", "--out", "t").out.splitlines() if "mmhp evaluate" in line)
    )
    cli.ok(*hint[1:], "--draws", 64, "--out", "r")
    assert float(summary("r")[1]["sum_rate"]) == pytest.approx(
        card("t").results["test"]["network"]["sum_rate"], rel=1e-4
    )
    assert summary("r")[1]["feedback_bits"]


def test_a_scheme_with_its_own_feedback_attribute_is_left_alone():
    mine = scheme(lambda seen: seen.assign(seen.scores), feedback="rsrp")
    assert mmhp.evaluate(H, mine).summary()[0].feedback_bits is None
