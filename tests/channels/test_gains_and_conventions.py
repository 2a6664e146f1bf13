"""Normalisation, conventions, link budgets, inspection and export."""

import shlex

import numpy as np
import pytest
import torch
from scipy import constants, io
from support import files, literal
from support.common import ROOT, small_channels, summary

import mmhp

AXES = "draw,subcarrier,user,antenna"
H = small_channels().numpy()


@pytest.fixture
def evaluated(cli):
    def run(array, *flags, axes=AXES):
        np.save("h.npy", array)
        level = [] if "--tx-power-dbm" in flags else ["--snr-db", 14]
        run.outcome = cli.ok(
            "evaluate", "--channels", "h.npy", "--axes", axes, *level, "--out", "r", "--overwrite", *flags
        )
        return mmhp.load_run("r").result()

    return run


@pytest.mark.parametrize("scale", [1e-9, 1e-25, 1e12])
def test_scale_changes_no_beam_and_no_rate(evaluated, scale):
    plain = evaluated(H)
    scaled = evaluated(H * scale)
    torch.testing.assert_close(scaled.beams, plain.beams)
    torch.testing.assert_close(scaled.sum_rate, plain.sum_rate, rtol=1e-5, atol=0)
    assert "one scale factor" in evaluated.outcome.out


def test_normalizations(tmp_path):
    h = H.copy()
    h[1, :, 2] = 0
    np.save(tmp_path / "h.npy", h)
    gains = {
        name: mmhp.load_channels(tmp_path / "h.npy", axes=AXES, normalize=name).draw().abs().square().mean((1, 3))
        for name in ("dataset", "user")
    }
    own = (np.abs(h) ** 2).mean((1, 3))
    np.testing.assert_allclose(gains["dataset"], own / own[own > 0].mean(), rtol=1e-5)
    np.testing.assert_allclose(gains["user"], own > 0, rtol=1e-5)


def test_warnings(evaluated):
    evaluated(H * 1e-5, "--normalize", "none")
    assert "Warning: The mean gain" in evaluated.outcome.err
    evaluated(H.real)
    assert "purely real" in evaluated.outcome.err
    evaluated(H)
    assert "Warning" not in evaluated.outcome.err


@pytest.mark.parametrize("axes", ["draw,subcarrier,antenna,user", "antenna,subcarrier,user,draw"])
def test_swapped_axes_of_equal_size_are_doubted(evaluated, axes):
    h = small_channels(16, users=16).numpy()
    evaluated(h, axes=axes)
    assert "no directions along 'antenna'" in evaluated.outcome.err
    for sound in (h, files.random_array(*h.shape)):
        evaluated(sound)
        assert "Warning" not in evaluated.outcome.err


def test_conjugate(evaluated):
    plain = evaluated(H).beams["hungarian"]
    assert torch.equal(evaluated(H.conj(), "--conjugate").beams["hungarian"], plain)
    assert not torch.equal(evaluated(H.conj()).beams["hungarian"], plain)


def test_link_budget_in_watts(evaluated):
    h = H * 1e-5
    result = evaluated(h, "--tx-power-dbm", "20,30 dBm", "--bandwidth-hz", "100 MHz", "--noise-figure-db", 7)
    # on one of 3 subcarriers
    stream_watts = 1.0 / (3 * 4)
    noise_watts = constants.k * 290 * (100e6 / 3) * 10**0.7
    snr_db = 10 * np.log10(3 * stream_watts / noise_watts)
    expected = literal.rates(h[0], literal.codebook(16)[:, result.beams["hungarian"][1, 0]], snr_db)
    np.testing.assert_allclose(result.user_rate["hungarian"][1, 0], expected, rtol=1e-4)
    assert [row["tx_power_dbm"] for row in summary("r")[:2]] == ["20", "30"]


def test_planar_element_order(evaluated):
    rows = literal.codebook(2).T
    columns = literal.codebook(8).T
    panels = np.array([np.outer(rows[u % 2], columns[2 * u]).conj() for u in range(4)])[None, None]
    rates = []
    for order, flat in (("horizontal-first", panels), ("vertical-first", panels.swapaxes(-1, -2))):
        rates.append(
            evaluated(flat.reshape(1, 1, 4, 16), "--array", "2x8", "--element-order", order).sum_rate["hungarian"]
        )
        assert order in evaluated.outcome.out
    np.testing.assert_allclose(rates, 4 * np.log2(1 + 16 * 10**1.4), rtol=1e-5)


def test_own_codebook_from_a_file(evaluated):
    io.savemat("book.mat", {"F": literal.codebook(16, 2)})
    own = evaluated(H, "--codebook", "book.mat")
    built_in = evaluated(H, "--oversampling", 2)
    torch.testing.assert_close(own.sum_rate, built_in.sum_rate, rtol=1e-4, atol=0)


def test_inspect_suggests_a_command_that_runs(cli):
    text = cli.ok("inspect", ROOT / "examples" / "munich_28ghz_subset.npy").out
    assert "90×1×1×128×1×16" in text and "10 of the 90 along axis 1 are all zero" in text
    [command] = [line for line in text.splitlines() if "mmhp evaluate" in line]
    out = cli.ok(*shlex.split(command)[1:], "--snr-db", 14, "--draws", 50).out
    assert "10 all-zero users are left out" in out and "torch path" in out


def test_inspect_leaves_unknown_axes_to_the_user(cli):
    io.savemat("w.mat", {"H": files.random_array(*H.shape), "F": files.random_array(4, 4)})
    text = cli.ok("inspect", "w.mat").out
    assert "--variable H --axes <axis of 6>,<axis of 3>,<axis of 4>,<axis of 16>" in text
    assert (
        "draw 6, subcarrier 3, user 4, antenna 16" in cli.ok("inspect", "w.mat", "--variable", "H", "--axes", AXES).out
    )


@pytest.mark.parametrize("name", ["all.npz", "all.mat"])
def test_export_holds_what_gives_the_runs_rates(cli, name):
    cli.ok(
        "evaluate",
        "--antennas",
        16,
        "--users",
        "2,4",
        "--subcarriers",
        3,
        "--draws",
        6,
        "--snr-db",
        "0,14",
        "--out",
        "r",
    )
    assert "--users" in cli.refused("export", "r", name)
    cli.ok("export", "r", name, "--users", 4, "--snr-db", 14)
    stored = dict(np.load(name)) if name.endswith("npz") else io.loadmat(name)
    assert stored["index_base"] == 0
    np.testing.assert_allclose(stored["channels"], H, atol=1e-5)
    np.testing.assert_allclose(
        stored["analog_somp"][0, 5], stored["codebook"][:, stored["beams_somp"][0, 5]], atol=1e-6
    )
    rates = literal.rates_of(H[5], stored["analog_somp"][0, 5] @ stored["digital_somp"][0, 5], 14)
    np.testing.assert_allclose(mmhp.load_run("r").result(4).user_rate["somp"][1, 5], rates, rtol=1e-4)
    assert "exists" in cli.refused("export", "r", name, "--users", 4)
    again = mmhp.load_channels(name, variable="channels", axes=AXES, normalize="none").draw()
    np.testing.assert_array_equal(again, stored["channels"])
