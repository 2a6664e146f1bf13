"""The shipped networks, the probing baselines, and checkpoint files."""

import json
from pathlib import Path

import pytest
import safetensors.torch
import torch
from support.common import ROOT, small_channels

import mmhp
from mmhp.engine.responses import Responses
from mmhp.experiment.naming.registry import make_schemes
from mmhp.learning import checkpoint
from mmhp.training.recipe import Recipe

SHIPPED = [path.stem for path in sorted((ROOT / "checkpoints").glob("*.safetensors"))]
PROBING = ["probe-subsampled", "probe-matched", "probe-hierarchical", "learned-probe"]


def test_learned_beats_hungarian(paper_channels):
    gain = mmhp.evaluate(paper_channels, ["hungarian", "learned"]).gain("learned")[0]
    assert gain.value - gain.ci95 > 0.7


@pytest.mark.parametrize(("users", "antennas", "subcarriers"), [(16, 128, 16), (4, 64, 1), (32, 256, 5)])
def test_learned_ignores_the_order_of_users(users, antennas, subcarriers):
    h = small_channels(12, antennas, users, subcarriers)
    order = torch.randperm(users, generator=torch.Generator().manual_seed(0))
    plain, shuffled = (mmhp.evaluate(given, "learned").beams["learned"] for given in (h, h[:, :, order]))
    assert torch.equal(plain.sort().values, shuffled.sort().values)


def test_learned_sees_no_phases_and_no_true_rate(paper_channels, monkeypatch):
    h = paper_channels[:32].to(torch.complex128)
    book = mmhp.Codebook.dft(128).matrix
    monkeypatch.delattr(Responses, "set_rates")
    plain, stripped = (mmhp.evaluate(given, "learned").beams for given in (h, (h @ book).abs().to(h.dtype) @ book.mH))
    torch.testing.assert_close(plain, stripped)


@pytest.mark.filterwarnings("ignore::mmhp.MmhpWarning")
@pytest.mark.parametrize("sizes", [(2, 1, 1), (4, 4, 2), (5, 4, 1), (128, 16, 2)])
def test_learned_at_the_edges(sizes):
    h = small_channels(3, *sizes)
    h[1, :, 0] = 0
    for backend in ("auto", "torch"):
        assert mmhp.evaluate(h, "learned", [-30, 60], backend=backend).sum_rate["learned"].isfinite().all()


@pytest.mark.parametrize(("probes", "least"), [(16, -12), (32, -4)])
def test_probing(paper_channels, probes, least):
    result = mmhp.evaluate(paper_channels, ["hungarian", *PROBING], probes=probes)
    gains = {name: result.gain(name)[0].value for name in PROBING}
    assert (
        gains["learned-probe"] > max(least, gains["probe-matched"])
        and gains["probe-matched"] > gains["probe-subsampled"]
    )
    assert {result.info[name].readings for name in PROBING} == {probes}
    assert result.info["learned-probe"].transmissions == probes < result.info["probe-hierarchical"].transmissions


def test_probing_every_codeword_without_noise_finds_single_paths():
    h = mmhp.GeometricChannel(antennas=32, users=1, paths=1).draw(100)
    result = mmhp.evaluate(h, ["hungarian", *PROBING[:3]], 40, probes=32)
    assert all(result.gain(name)[0].value > -0.3 for name in PROBING[:3])


@pytest.mark.parametrize("name", SHIPPED)
def test_cards_tell_the_shipped_recipes(name):
    path = ROOT / "checkpoints" / f"{name}.safetensors"
    weights, card = checkpoint.read(path)
    assert Recipe.make(card.recipe) == Recipe.load(name, {})
    assert json.loads(path.with_suffix(".json").read_text()) == card.model_dump(mode="json")
    assert set(card.results) == {"validation", "test"} and not any(value.is_complex() for value in weights.values())


def test_shipped_weights_are_small():
    assert sum(path.stat().st_size for path in (ROOT / "checkpoints").iterdir()) < 14e6


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda raw: raw[:-50], "damaged"),
        (lambda raw: b"", "damaged"),
        (lambda raw: raw[:-1] + bytes([raw[-1] ^ 1]), "damaged"),
        (lambda raw: raw.replace(b'width\\": 32', b'width\\": 33'), "damaged"),
        (lambda raw: raw.replace(b'format_version\\": 1', b'format_version\\": 7'), "upgrade"),
        (lambda raw: safetensors.torch.save({"w": torch.ones(1)}), "no mmhp card"),
        (lambda raw: b"PK\x03\x04" + raw, "pickle"),
    ],
)
def test_damaged_checkpoints(cli, spoil, words):
    Path("c.safetensors").write_bytes(spoil((ROOT / "checkpoints" / "learned.safetensors").read_bytes()))
    assert words in cli.refused("evaluate", "--schemes", "c.safetensors")


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["learned-probe", "--antennas", 64], "trained for 128 antennas"),
        (["learned-probe", "--oversampling", 2], "codebook"),
        (["learned-probe", "--probes", 24], "16 and 32"),
        ([ROOT / "checkpoints" / "learned-probe-16.safetensors", "--probes", 32], "trained for 16 probes"),
        (["learned", "--oversampling", 2], "plain DFT codebook"),
    ],
)
def test_checkpoints_that_do_not_fit(cli, flags, words):
    assert words in cli.refused("evaluate", "--schemes", *flags)


def test_use_outside_the_training_range_warns(paper_channels):
    with pytest.warns(mmhp.MmhpWarning, match=r"snr_db = 45 \(trained on -10 to 30\)"):
        mmhp.evaluate(paper_channels[:2], "learned", [14, 45])


def test_learned_warns_on_a_noisy_sweep(paper_channels):
    with pytest.warns(mmhp.MmhpWarning, match="trained without noise"):
        mmhp.evaluate(paper_channels[:2], "learned", noisy_sweep=True)


@pytest.mark.filterwarnings("error::mmhp.MmhpWarning")
def test_the_sweep_networks_beat_their_rivals(paper_channels):
    names = ["hungarian", "learned-sweep", "interpolated", "learned-steering"]
    result = mmhp.evaluate(paper_channels[:128], names, [-10, 0, 14], noisy_sweep=True)
    for name, rival, least in (
        ("learned-sweep", "hungarian", (15, 3, 0.5)),
        ("learned-steering", "interpolated", (15, 1, 1)),
    ):
        assert all(sum(gain) > floor for gain, floor in zip(result.gain(name, rival), least, strict=True))


@pytest.mark.parametrize(("probes", "least"), [(16, -6.5), (32, 3)])
def test_learned_probe_steering(paper_channels, probes, least):
    result = mmhp.evaluate(paper_channels, ["hungarian", "learned-probe-steering"], probes=probes)
    assert sum(result.gain("learned-probe-steering")[0]) > least
    assert result.info["learned-probe-steering"].transmissions == probes


@pytest.mark.filterwarnings("ignore::mmhp.MmhpWarning")
@pytest.mark.parametrize("name", ["learned-sweep", "learned-steering", "learned-steering(weights=broad)"])
@pytest.mark.parametrize("sizes", [(2, 1, 1), (5, 4, 2), (100, 7, 3)])
def test_the_sweep_networks_take_any_size_and_order_and_see_no_phases(name, sizes):
    h = small_channels(3, *sizes)
    book = mmhp.Codebook.dft(sizes[0]).matrix
    stripped = ((h @ book).abs().to(h.dtype) @ book.mH).flip(2)
    plain, other = (mmhp.evaluate(given, name, keep_precoders=True).analog[name] for given in (h, stripped))
    torch.testing.assert_close(plain @ plain.mH, other @ other.mH, rtol=0, atol=1e-4)
    h[1, :, 0] = 0
    h[2] = 0
    for noisy in (False, True):
        assert mmhp.evaluate(h, name, [-30, 60], noisy_sweep=noisy).sum_rate[name].isfinite().all()


BROAD = {"learned-steering(weights=broad)": "hungarian", "learned-probe-steering(weights=broad)": "probe-steering"}


@pytest.mark.parametrize("name", ["umi", "cdl-b"])
def test_the_broad_weights_do_not_lose_where_the_papers_do(name):
    h = mmhp.StandardChannel(name).draw(48)
    schemes = [*BROAD, *BROAD.values(), "learned-probe-steering"]
    result = mmhp.evaluate(h, schemes, [0, 14], noisy_sweep=True, precoder="mmse-whitened")
    assert all(sum(gain) > 0 for pair in BROAD.items() for gain in result.gain(*pair))
    assert result.gain("learned-probe-steering", "probe-steering")[0].value < -10


def test_the_array_picks_the_broad_weights():
    scheme = make_schemes("learned-steering(weights=broad, bits=4)")
    book = mmhp.Codebook.dft((8, 16), order="vertical-first")
    planar = mmhp.GeometricChannel(array=(8, 16)).draw(32)
    linear = mmhp.GeometricChannel().draw(32)
    for h, codebook in ((planar, book), (linear, None), (planar, book)):
        result = mmhp.evaluate(h, {"hungarian": "hungarian"} | scheme, codebook=codebook, precoder="mmse-whitened")
        assert result.summary()[1].gain_pct > 4 and result.summary()[1].hardware_detail == "4 bits"
    with pytest.raises(mmhp.InputError, match="weights=broad"):
        mmhp.evaluate(planar, "learned-steering", codebook=book)


@pytest.mark.parametrize(
    ("source", "warned"),
    [
        (["--preset", "paper-figures"], False),
        (["--preset", "cdl-d"], True),
        (["--channels", ROOT / "examples" / "munich_28ghz_subset.npy", "--layout", "sionna-rt"], True),
    ],
)
def test_the_papers_weights_warn_on_other_channels(cli, source, warned):
    run = ["evaluate", *source, "--draws", 2, "--snr-db", 14, "--schemes"]
    err = cli.ok(*run, "learned-steering,learned-probe-steering").err
    assert [f"take {name}" in err for name in BROAD] == [warned] * 2
    assert "Warning" not in cli.ok(*run, ",".join(BROAD)).err


@pytest.mark.parametrize("name", [name for name in SHIPPED if "broad" in name])
def test_some_families_are_kept_out_of_the_broad_recipes(name):
    parts = Recipe.load(name, {}).parts()
    presets = {preset for part in parts for preset in part.preset}
    assert "umi" in presets and not presets & {"inh", "cdl-b", "cdl-e"} and not any(part.channels for part in parts)
