"""The schemes for the near field, a codebook for one scheme, and codebooks of one's own there."""

import warnings
from pathlib import Path

import numpy as np
import pytest
import torch
from support.common import scheme, summary

import mmhp

POLAR = mmhp.Codebook.polar(64, nearest_m=0.7)
H = mmhp.GeometricChannel(64, 4, 4, near_field=True, distance_m=0.7).draw(16)
RUN = ["evaluate", "--antennas", 64, "--users", 4, "--subcarriers", 4, "--draws", 16, "--snr-db", 14]
NEAR = [*RUN, "--near-field", "--distance-m", 0.7, "--nearest-m", 0.7]
FOCUSING = ["two-phase", "focused", "learned-focusing"]


@pytest.mark.parametrize(
    ("distance_m", "polar", "least"), [(5, 60, (39, 36, 5)), (10, 36, (24, 22, 3)), (1e4, -3, (-1.5, -2.5, 2))]
)
def test_the_gains_at_256_antennas(distance_m, polar, least):
    h = mmhp.GeometricChannel(256, near_field=True, distance_m=distance_m).draw(64)
    names = ["hungarian", "hungarian(codebook=polar)", *FOCUSING]
    rows = mmhp.evaluate(h, names, nearest_m=4, precoder="mmse-whitened").summary()
    assert [row.transmissions for row in rows] == [256, 4096, 256 + 16 * 48, 256, 256]
    _, on_polar, two_phase, focused, learned = (row.gain_pct for row in rows)
    assert on_polar == pytest.approx(polar, abs=3)
    assert two_phase > least[0] and focused > least[1] and learned > max(0, focused + least[2])


@pytest.mark.parametrize("name", FOCUSING)
def test_a_user_on_a_codeword_gets_that_beam(name):
    wanted = POLAR.matrix[:, [2 * 64 + 20, 4 * 64 + 36, 50]]
    result = mmhp.evaluate(8 * wanted.mH[None, None], name, nearest_m=0.7, keep_precoders=True)
    assert torch.linalg.vecdot(result.analog[name][0, 0], wanted, dim=0).abs().min() > 0.97


@pytest.mark.parametrize("name", FOCUSING[1:])
def test_powers_alone_decide(name):
    book = mmhp.Codebook.dft(64).matrix
    h = H.to(book.dtype)
    plain, stripped = (
        mmhp.evaluate(given, name, keep_precoders=True).analog for given in (h, (h @ book).abs().to(h.dtype) @ book.mH)
    )
    torch.testing.assert_close(plain, stripped, atol=1e-4, rtol=0)


@pytest.mark.parametrize("conditions", [{}, {"noisy_sweep": True, "estimator": "wiener"}, {"feedback": "rsrp"}])
def test_a_scheme_s_own_codebook_is_as_if_it_were_the_run_s(conditions):
    names = {"dft": "hungarian", "polar": "hungarian(codebook=polar)"}
    together = mmhp.evaluate(H, names, nearest_m=0.7, **conditions)
    turned = mmhp.evaluate(H, {"dft": "hungarian(codebook=dft)", "polar": "hungarian"}, codebook=POLAR, **conditions)
    torch.testing.assert_close(together.sum_rate, turned.sum_rate)
    assert [row.codebook for row in together.summary()] == ["", "polar"]
    as_a_matrix = mmhp.evaluate(H, "hungarian", codebook=POLAR.matrix, **conditions).sum_rate["hungarian"]
    torch.testing.assert_close(together.sum_rate["polar"], as_a_matrix, rtol=1e-4, atol=0)


def test_follow_ups_are_measured_as_the_sweep_is_and_charged():
    old = H.flip(0)
    found = []

    def select(seen):
        found.append(seen.follow_up(POLAR.matrix, torch.tensor([70, 200]).expand(seen.draws, 4, 2)))
        return seen.assign(seen.scores)

    own = scheme(select, follow_ups=lambda self, setup: 2)
    [row] = mmhp.evaluate(H, own, observed=old, coherence_symbols=144).summary()
    torch.testing.assert_close(found[-1], POLAR.project(old)[..., [70, 200]].abs().square().mean(1))
    assert (row.readings, row.transmissions, row.net_sum_rate) == (66, 72, pytest.approx(row.sum_rate / 2))
    mmhp.evaluate(H, own, -20, noisy_sweep=True)
    assert float(found[-1].mean()) == pytest.approx(400, rel=0.2)
    with pytest.raises(mmhp.InputError, match="say how often in its follow_ups"):
        mmhp.evaluate(H, scheme(select))


def test_tables_name_codebooks_and_a_run_can_be_repeated(cli):
    np.save("rings.npy", POLAR.matrix.numpy())
    names = "hungarian,hungarian(codebook=polar),hungarian(codebook=rings.npy)"
    out = cli.ok(*NEAR, "--schemes", names, "--out", "r").out
    assert "sweep on polar" in out and "sweep on rings.npy" in out
    rows = summary("r")
    assert [(row["scheme"], row["codebook"]) for row in rows][2] == ("hungarian(codebook=rings.npy)", "rings.npy")
    assert float(rows[1]["sum_rate"]) == pytest.approx(float(rows[2]["sum_rate"]), rel=1e-4)
    for name in ("polar", "rings.npy"):
        cli.ok(*NEAR, "--schemes", "two-stage", "--codebook", name, "--out", f"on-{name}")
    cli.ok("evaluate", "--config", "on-polar/settings.yaml", "--out", "again")
    assert summary("again") == summary("on-polar")
    merged = cli.ok("report", "r", "on-rings.npy", "--out", "both", "--size", "one-column").out
    assert "sweep on rings.npy" in merged and mmhp.Codebook(POLAR.matrix).identity[4:12] not in merged


def test_near_and_far_draws_are_not_paired_and_the_focus_is_drawn(cli):
    out = cli.ok(*RUN, "--near-field", "--distance-m", "0.7,2", "--schemes", "hungarian,focused", "--out", "r").out
    assert "Gain over hungarian (%)" in out
    cli.ok("report", "r", "--y", "focus,patterns", "--out", "f", "--size", "one-column")
    assert Path("f/beam_focus_one_column.pdf").is_file()
    cli.ok(*RUN, "--schemes", "two-stage", "--out", "far")
    assert "Not paired" in cli.ok("report", "r", "far", "--out", "g", "--size", "one-column").err


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--preset", "umi", "--near-field", "--distance-m", 5], "only plane waves"),
        (["--distance-m", 5], "add --near-field"),
        (["--max-distance-m", 5], "add --near-field"),
        (["--array", "8x8", "--schemes", "focused"], "line of antennas"),
        (["--array", "8x8", "--codebook", "polar"], "line of antennas"),
        (["--schemes", "hungarian(codebook=polr)"], "Did you mean 'polar'"),
        (["--codebook", "polar", "--schemes", "probe-subsampled"], "codebook=dft"),
        (["--schemes", "probe-hierarchical(codebook=polar)"], "codebook=dft"),
    ],
)
def test_what_cannot_work_is_refused_by_name(cli, flags, words):
    assert words in cli.refused(*RUN, *flags)


@pytest.mark.parametrize("names", [["--codebook", "rings.npy", "--schemes", "hungarian"], ["--schemes", "focused"]])
def test_a_channel_that_was_stored_for_the_conjugate_is_doubted(cli, names):
    np.save("rings.npy", POLAR.matrix.numpy())
    np.save("h.npy", H.conj().resolve_conj().numpy())
    run = ["evaluate", "--channels", "h.npy", "--axes", "draw,subcarrier,user,antenna", "--snr-db", 14, *names]
    assert "add --conjugate" in cli.ok(*run).err
    assert "conjugate" not in cli.ok(*run, "--conjugate").err
    assert "--conjugate" in cli.ok("inspect", "h.npy").out


@pytest.mark.parametrize("preset", ["paper", "rayleigh", "clustered"])
def test_plane_waves_are_not_doubted(preset):
    with warnings.catch_warnings(action="error"):
        for seed in range(10):
            h = mmhp.GeometricChannel.preset(preset, antennas=64, users=4, subcarriers=1).draw(2, seed)
            mmhp.evaluate(h, "hungarian", codebook=POLAR)


def test_omp_takes_the_polar_codewords_and_an_older_settings_file_does_not(cli):
    names = {name: f"phased-zf(estimator=omp(dictionary={name}))" for name in ("codebook", "dft")}
    own, plain = mmhp.evaluate(H, names, 20, codebook=POLAR).summary()
    assert own.nmse_db < plain.nmse_db - 1.5
    np.save("rings.npy", POLAR.matrix.numpy())
    settings = "antennas: 64\nusers: 4\ndraws: 2\nsnr_db: 14\ncodebook: rings.npy\nestimator: omp\nschemes: [hungarian]"
    Path("old.yaml").write_text(f"format_version: 4\n{settings}")
    assert mmhp.sweep(config="old.yaml").settings.estimator == "omp(dictionary=dft)"


def test_the_complex_channel_from_a_noisy_sweep_shows_what_it_is_charged():
    [row] = mmhp.evaluate(
        H, "phased-zf(estimator=wiener)", codebook=POLAR, noisy_sweep=True, coherence_symbols=768
    ).summary()
    assert row.transmissions == POLAR.size == 384 and row.net_sum_rate == pytest.approx(row.sum_rate / 2)
