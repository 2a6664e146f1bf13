"""The noisy sweep, and who knows what."""

import warnings
from pathlib import Path

import pytest
import torch
from hypothesis import given, settings, strategies as st
from scipy import stats
from support import literal
from support.common import SMALL, scheme, small_channels, summary

import mmhp
from mmhp.engine.batch import Batch
from mmhp.experiment.naming.registry import BUILT_IN

H = small_channels()
BOOK = mmhp.Codebook.dft(16)


def seen_by(observes, *names, h=H, **options):
    found = {}

    def listen(seen):  # The run's own batches come after the trial, and take its place.
        found[int(seen.draw_numbers[0])] = [getattr(seen, name) for name in names]
        return seen.assign(seen.scores)

    mmhp.evaluate(h, scheme(listen, observes=observes), 3, noisy_sweep=True, **options)
    return [torch.cat(parts) for parts in zip(*found.values(), strict=True)]


def test_readings_have_the_probes_noise_and_all_schemes_see_the_same():
    h = small_channels(60)
    readings, channel = seen_by("channel", "beamspace", "channel", h=h)
    noise = torch.view_as_real(readings - BOOK.project(h)).flatten() * (2 * mmhp.link.snr_factor(3, 3)) ** 0.5
    assert stats.kstest(noise, "norm").pvalue > 1e-3
    torch.testing.assert_close(BOOK.project(channel), readings)
    torch.testing.assert_close(seen_by("sweep", "powers", h=h, batch_size=7, backend="torch")[0], readings.abs() ** 2)
    torch.testing.assert_close(seen_by("channel", "beamspace", h=h[50:], start=50)[0], readings[50:])


def test_sum_rates_answer_from_the_readings_and_results_from_the_truth():
    beams = torch.arange(4).expand(6, 4)
    answers = []

    def ask(seen):
        analog = BOOK.analog(beams, H)
        answers.extend(
            [seen.sum_rates(beams[:, None])[0, 0], seen.sum_rate(analog)[0], seen.sum_rate(mmhp.Selection(beams))[0]]
        )
        answers.append(literal.rates(seen.channel[0].numpy(), analog[0].numpy(), 3).sum())
        return beams

    result = mmhp.evaluate(H, scheme(ask, observes="channel"), 3, noisy_sweep=True)
    true = literal.rates(H[0].numpy(), literal.codebook(16)[:, :4], 3).sum()
    assert answers[:3] == [pytest.approx(answers[3])] * 3 and answers[3] != pytest.approx(true)
    assert result.sum_rate["Mine"][0, 0] == pytest.approx(true)


@settings(max_examples=2)
@given(seed=st.integers(0, 999), snr_db=st.integers(-10, 20))
@pytest.mark.filterwarnings("ignore::mmhp.MmhpWarning")
def test_a_choice_depends_on_the_channel_only_through_the_readings(seed, snr_db):
    """Two different channels, with noise that makes their readings equal, get the same beams."""
    quick = {"phase-refined": "(steps=3)", "mo-altmin": "(rounds=2)", "pe-altmin": "(rounds=3)"}
    names = [
        name + quick.get(name, "")
        for name, kind in BUILT_IN.items()
        if kind.observes != "probes" and name not in ("delay-phase", "two-phase")  # That one takes more readings.
    ]
    readings = BOOK.project(small_channels(2, 16, 2, 2, seed))
    found = []
    with pytest.MonkeyPatch.context() as patch:
        root = mmhp.link.snr_factor(snr_db, 2) ** 0.5

        def noise(batch, _):
            return (readings - BOOK.project(batch.snapshots.present))[:, :, :, None] * root

        patch.setattr(Batch, "antenna_noise", noise)
        for other in (1, 2):
            h = small_channels(2, 16, 2, 2, seed + other)
            found.append(mmhp.evaluate(h, names, snr_db, noisy_sweep=True, keep_precoders=True))
    torch.testing.assert_close(found[0].analog, found[1].analog, rtol=0, atol=1e-4)
    assert not torch.allclose(*(result.sum_rate["hungarian"] for result in found))


def test_a_scheme_that_ignores_the_snr_still_meets_each_snrs_noise():
    both, low = (mmhp.evaluate(H, "two-stage", snrs, noisy_sweep=True).beams["two-stage"] for snrs in ([30, -15], -15))
    assert torch.equal(both[1], low[0]) and not torch.equal(both[0], both[1])


@pytest.mark.parametrize("options", [{}, {"pilots": 2}, {"pilots": 2, "codebook": mmhp.Codebook.dft(16, 2)}])
def test_an_own_digital_stage_gets_the_built_in_ones_estimate(options):
    own = scheme(
        lambda seen: seen.assign(seen.scores, 4),
        design_digital=lambda self, known: mmhp.link.mmse_precoder(known.channel, known.s, known.overlap),
    )
    with warnings.catch_warnings(action="error"):
        result = mmhp.evaluate(H, ["hungarian", own], [0, 14], **options)
    torch.testing.assert_close(result.user_rate["Mine"], result.user_rate["hungarian"])
    assert (result.info["Mine"].precoder, result.info["Mine"].advantage) == ("own", "")


def test_better_knowledge_warns_in_python():
    with pytest.warns(mmhp.MmhpWarning, match="'somp' knows the exact channel, not the pilots"):
        result = mmhp.evaluate(H, ["hungarian", "somp", "somp(precoder=mmse)", "capacity"], pilots=4)
    assert [bool(row.advantage) for row in result.summary()] == [False, True, False, True]
    assert "somp*" in result._repr_html_()
    with pytest.warns(mmhp.MmhpWarning, match="'fully-digital' knows the exact channel, not the noisy sweep"):
        mmhp.evaluate(H, noisy_sweep=True)
    with warnings.catch_warnings(action="error"):
        assert not mmhp.evaluate(H, ["hungarian", "somp"]).info["somp"].advantage


def test_better_knowledge_is_marked_in_every_table(cli):
    run = cli.ok("evaluate", *SMALL, "--snr-db", "0,14", "--pilots", 4, "--schemes", "hungarian,somp", "--out", "r")
    assert run.out.count("somp*") == 2 == run.out.count("* somp knows the exact channel") and "advantage" in run.err
    assert [bool(row["advantage"]) for row in summary("r")] == [False, False, True, True]
    cli.ok("report", "r", "--out", "p", "--y", "sum_rate", "--size", "one-column")
    assert "somp{*}" in Path("p/table.tex").read_text() and "somp\\*" in Path("p/table.md").read_text()


def test_probes_can_follow_up_in_each_draw():
    def twice(seen):
        first = seen.measure(BOOK.matrix[:, :4])
        best = first.argmax(-1)
        second = seen.measure(BOOK.analog(best, H))
        torch.testing.assert_close(second.diagonal(dim1=1, dim2=2), first.amax(-1), rtol=1e-3, atol=1e-6)
        return torch.arange(4).expand(6, 4)

    result = mmhp.evaluate(H, scheme(twice, observes="probes", probes=8), 120, coherence_symbols=32)
    [row] = result.summary()
    assert row.transmissions == 8 and row.net_sum_rate == pytest.approx(0.75 * row.sum_rate)


def test_net_rates_count_every_beam_sent(cli):
    out = cli.ok(
        "evaluate",
        *SMALL,
        "--schemes",
        "hungarian,probe-hierarchical,capacity",
        "--probes",
        8,
        "--coherence-symbols",
        100,
        "--out",
        "r",
    ).out
    sweep, search, bound = mmhp.load_run("r").summary
    assert (sweep.net_sum_rate, search.net_sum_rate) == pytest.approx(
        (0.84 * sweep.sum_rate, 0.77 * search.sum_rate)
    )  # 3 wide beams, and 5 for each user
    assert bound.net_sum_rate is None and f"{search.net_sum_rate:.2f}" in out
