"""Channel estimators, and the two measures of an estimate."""

import json
import shlex
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
import torch
from support import literal
from support.common import ROOT, SMALL, small_channels, summary
from support.conditions import EVERY, OPTIONS, several
from support.outputs import QUICK, figures
from support.recipes import TINY, card

import mmhp
from mmhp.engine.naming import make_step
from mmhp.estimators.wiener import Wiener
from mmhp.experiment.naming.registry import BUILT_IN
from mmhp.leaderboard.cases import munich_file

pytestmark = pytest.mark.filterwarnings("ignore::mmhp.MmhpWarning")
H = small_channels()
BOOK = mmhp.Codebook.dft(16)
BUILT = ["wiener", "omp(soundings=8)"]


def estimator(forward=lambda heard: heard.values[:, 0] @ torch.linalg.pinv(heard.beams), beams=None):
    methods = {"forward": lambda self, heard: forward(heard), "sounding_beams": lambda self, setup: beams}
    return type("Own", (mmhp.Estimator,), methods)()


def estimate(h, named, snr_db=14, **options):
    return mmhp.observe(h, "channel", snr_db, noisy_sweep=True, estimator=named, **options).channel


@pytest.mark.parametrize("more", [{}, {"combiner": "eigen"}])
def test_undoing_the_codebook_changes_no_rate(more):
    h = several(2, 2 if more else None)
    names = [name for name in EVERY if not name.startswith("learned(") and name != "learned"] + ["hungarian(bits=3)"]
    raw, undone = (
        mmhp.evaluate(h, names, noisy_sweep=True, estimator=one, **OPTIONS, **more) for one in (None, estimator())
    )
    torch.testing.assert_close(undone.sum_rate, raw.sum_rate, rtol=1e-4, atol=0)
    assert not raw.nmse and not raw.sgcs and {row.estimator for row in raw.summary()} == {""}


@pytest.mark.parametrize("own", [estimator(), "raw"])
def test_and_has_the_noise_as_its_nmse(own):
    h = small_channels(200)
    h = h / h.abs().square().mean((1, 3), keepdim=True).sqrt()
    rows = mmhp.evaluate(h, "hungarian", [0, 14], noisy_sweep=True, estimator=own).summary()
    assert [row.nmse_db for row in rows] == pytest.approx([10 * np.log10(3) - snr for snr in (0, 14)], abs=0.1)


def test_what_an_estimator_is_handed():
    handed = []
    spy = estimator(lambda heard: handed.append(heard) or heard.least_squares[:, 0])
    readings = mmhp.observe(H, "channel", 3, noisy_sweep=True, stream="evaluation").beamspace
    mmhp.evaluate(H, "hungarian", 3, noisy_sweep=True, estimator=spy)
    heard = handed[-1]
    assert torch.equal(heard.values, readings[:, None]) and torch.equal(heard.beams, BOOK.matrix)
    assert (heard.noise_variance, heard.ages_ms, heard.array_shape) == (pytest.approx(3 / 10**0.3), (0,), (16,))


@pytest.mark.parametrize("shape", [(3, 16), (20, 4)])
@pytest.mark.parametrize(("dtype", "error"), [(torch.complex128, 1e-9), (torch.complex64, 1e-4)])
def test_both_measures_equal_their_definitions(shape, dtype, error):
    h, other = (small_channels(4, shape[1], 3, shape[0], seed) for seed in (0, 1))
    h[0, :, 1] = 0
    other = h + 0.7 * other
    result = mmhp.evaluate(h.to(dtype), "hungarian", observed=other.to(dtype))
    pairs = [(other[d, :, u].numpy(), h[d, :, u].numpy()) for d, u in np.ndindex(4, 3) if (d, u) != (0, 1)]
    [row] = result.summary()
    assert row.nmse_db == pytest.approx(10 * np.log10(np.mean([literal.nmse(*pair) for pair in pairs])), abs=error)
    assert row.sgcs == pytest.approx(np.mean([literal.sgcs(*pair) for pair in pairs]), abs=error)


def test_who_has_the_measures():
    example = f"{ROOT / 'examples' / 'my_feedback.py'}:AngleDelay"
    names = [f"hungarian(feedback={report})" for report in ("none", "rsrp", "type2", example)]
    result = mmhp.evaluate(H, [*names, "probe-matched(probes=4)", "fully-digital", "capacity"], estimator="wiener")
    found = [(row.nmse_db is not None, row.sgcs is not None) for row in result.summary()]
    assert found == [(True, True), (False, False), (False, True), (True, True), *[(False, False)] * 3]
    reported = mmhp.observe(H, "channel", feedback="type2").channel
    expected = literal.sgcs(reported[2, :, 1].numpy(), H[2, :, 1].numpy())
    assert result.sgcs[names[2]][0, 2, 1] == pytest.approx(expected)


@pytest.mark.parametrize("array", [64, (8, 8)])
def test_omp_recovers_paths_on_its_grid(array):
    fine, book = (mmhp.Codebook.dft(array, factor, "vertical-first") for factor in (2, 1))
    random = torch.Generator().manual_seed(0)
    places = torch.tensor([[3, 40, 90], [17, 70, 125]]) * (fine.size // 128)
    gains = torch.randn(5, 2, 4, 3, dtype=torch.complex128, generator=random)
    h = (gains @ fine.matrix.mH[places]).transpose(1, 2)
    torch.testing.assert_close(estimate(h, "omp(soundings=40)", 280, codebook=book), h, rtol=0, atol=1e-9)
    omp = make_step("estimator", "omp(soundings=40)")
    beams = omp.sounding_beams(mmhp.Setup(4, 2, 64, 2, book))
    heard = mmhp.Readings((h @ beams)[:, None], beams, 0.0, array_shape=book.shape)
    torch.testing.assert_close(omp(heard), h, rtol=0, atol=1e-9)


def test_omp_stops_at_the_noise():
    assert (estimate(1e-4 * small_channels(50), "omp(soundings=8)") != 0).any((1, 3)).double().mean() < 0.2


@pytest.mark.parametrize("named", BUILT)
def test_no_estimate_depends_on_other_users_or_on_the_unseen_present(named):
    other = H.clone()
    other[:, :, 1:] = 5 * small_channels(seed=1)[:, :, 1:]
    torch.testing.assert_close(estimate(other, named)[:, :, 0], estimate(H, named)[:, :, 0], rtol=0, atol=1e-12)
    assert torch.equal(estimate(other, named, observed=H), estimate(H, named))


def test_an_estimator_that_mixes_users_gets_one_at_a_time():
    mixing = estimator(lambda heard: heard.least_squares[:, 0] + heard.least_squares[:, 0].mean(2, keepdim=True))
    with pytest.warns(mmhp.MmhpWarning, match="one user at a time"):
        found = estimate(H, mixing)
    torch.testing.assert_close(found, 2 * estimate(H, "raw"))


@pytest.mark.parametrize("preset", ["paper", "rayleigh", "umi", "cdl-d", "munich"])
def test_wiener_is_never_worse_than_the_raw_readings(preset):
    if preset == "munich":
        h = mmhp.load_channels(munich_file(), layout="sionna-rt").draw(4)
    else:
        h = (mmhp.GeometricChannel.preset if preset in ("paper", "rayleigh") else mmhp.StandardChannel)(preset).draw(4)
    names = ["two-stage(estimator=raw)", "two-stage(estimator=wiener)"]
    raw, filtered = (part.mean((1, 2)) for part in mmhp.evaluate(h, names, "-10:10:30", noisy_sweep=True).nmse.values())
    assert (filtered < 0.8 * raw).all()


@pytest.mark.parametrize(
    "book",
    [mmhp.Codebook.dft(64, 2), mmhp.Codebook.dft((8, 8), 1, "vertical-first"), mmhp.Codebook.dft(64).rounded(2)],
    ids=["oversampled", "planar", "own"],
)
def test_wiener_knows_the_noise_of_any_codebook(book):
    h = mmhp.GeometricChannel(64, 4, array=(8, 8) if book.description.startswith("2-D") else None).draw(8)
    raw, filtered = ((estimate(h, named, codebook=book) - h).abs().square().mean() for named in ("raw", "wiener"))
    assert filtered < 0.25 * raw


def test_the_gains_that_the_docs_claim_on_the_papers_channel(paper_channels):
    names = [
        "hungarian",
        "phase-refined(estimator=omp(soundings=32))",
        "phase-refined(estimator=wiener)",
        "phase-refined",
    ]
    result = mmhp.evaluate(paper_channels[:48], names, noisy_sweep=True, precoder="mmse-whitened")
    sparse, filtered, raw = (result.gain(name)[0].value for name in names[1:])
    assert sparse > 7 and filtered > raw + 3


def test_own_soundings_are_noisy_and_are_all_that_is_charged():
    beams = BOOK.matrix[:, :5]
    handed = []
    spy = estimator(lambda heard: handed.append(heard) or heard.least_squares[:, 0], beams)
    h = small_channels(100)
    rows = mmhp.evaluate(h, ["hungarian", "phased-zf"], 10, estimator=spy, coherence_symbols=50).summary()
    assert (handed[-1].values[:, 0] - h @ beams).abs().square().mean() == pytest.approx(0.3, rel=0.05)
    for row in rows:
        assert (row.readings, row.transmissions, row.soundings, row.estimator) == (5, 5, 5, "Own")
        assert row.net_sum_rate == pytest.approx(0.9 * row.sum_rate)
    [row] = mmhp.evaluate(several(2, 2), "hungarian", estimator=spy).summary()
    assert row.transmissions == 2 * 16 + 5  # the combiners still need their sweep


@pytest.mark.parametrize(
    ("own", "words"),
    [
        (estimator(lambda heard: heard.values), r"must return a complex tensor .* \(\d, 3, 4, 16\)"),
        (estimator(lambda heard: heard.values[:, 0].abs()), "got torch.float64"),
        (estimator(lambda heard: None), "got NoneType"),
        (estimator(lambda heard: heard.values[:, 0] / 0), "returned NaN or Inf; guard"),
        (estimator(beams=torch.ones(16, 4)), "modulus 1/√N"),
        (estimator(beams=BOOK.matrix[:4]), r"soundings \[16 antennas"),
        (type("Own", (mmhp.Estimator,), {})(), "no forward method"),
    ],
)
def test_ones_own_estimator_is_held_to_the_interface(own, words):
    with pytest.raises(mmhp.InputError, match=f"estimator 'Own'.*{words}"):
        mmhp.evaluate(H, "hungarian", estimator=own)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--schemes probe-matched(probes=4,estimator=wiener)", "estimator 'wiener'; leave out its option"),
        ("--estimator weiner", "Did you mean 'wiener'"),
        ("--estimator omp(sounding=3)", "Did you mean 'soundings'"),
        ("--estimator omp(soundings=0)", "estimator_soundings"),
        ("--estimator wiener(soundings=3)", "It takes no options"),
        ("--estimator-soundings 3", "add --estimator omp"),
    ],
)
def test_refusals(cli, flags, words):
    assert words in cli.refused("evaluate", *SMALL, *flags.split()) and not Path("runs").exists()


def warned(*given, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = mmhp.evaluate(H, *given, **options)
    return [str(one.message) for one in caught], result


def test_warnings_and_marks():
    [message], _ = warned(["hungarian", "phased-zf", "greedy"], [0, 14], noisy_sweep=True)
    assert "phased-zf, greedy" in message and "--estimator wiener" in message
    assert not warned(["hungarian", "phased-zf(estimator=wiener)", "greedy(estimator=raw)"], noisy_sweep=True)[0]
    [message], _ = warned("hungarian", observed=H)
    assert "not counted" in message and "mmhp.Estimator" in message
    names = ["probe-matched(probes=4)", "hungarian(estimator=none)", "hungarian(estimator=omp)", "fully-digital"]
    messages, result = warned(names, noisy_sweep=True, estimator="wiener")
    assert "passes by the schemes that probe: probe-matched" in messages[0]
    assert [(row.estimator, row.advantage) for row in result.summary()] == [
        ("", ""),
        ("", "keeps raw readings against --estimator"),
        ("omp(soundings=32)", "keeps omp(soundings=32) against --estimator"),
        ("", "the exact channel, not the users' estimates"),
    ]


@pytest.mark.parametrize("named", BUILT)
def test_back_ends_batches_and_devices_agree(named):
    options = {"noisy_sweep": True, "estimator": named, "snr_db": [0, 14]}
    fast = mmhp.evaluate(H, "phased-zf", **options)
    plain = mmhp.evaluate(H, "phased-zf", **options, backend="torch", batch_size=4)
    torch.testing.assert_close((fast.sum_rate, fast.nmse, fast.sgcs), (plain.sum_rate, plain.nmse, plain.sgcs))
    assert mmhp.evaluate(H.to("meta"), "two-stage", **options).nmse["two-stage"].is_meta


def test_the_example_from_the_command_line(cli):
    example = (ROOT / "examples" / "my_estimator.py").read_text()
    assert example in (ROOT / "docs" / "estimation.md").read_text("utf-8") and len(example.splitlines()) <= 20
    Path("code").mkdir(), shutil.copy(ROOT / "examples" / "my_estimator.py", "code")
    cli.ok("evaluate", *SMALL, "--noisy-sweep", "--estimator", "code/my_estimator.py:Threshold(factor=3)", "--out", "r")
    Path("code/s.yaml").write_text("schemes: hungarian(estimator=raw)")
    cli.ok("evaluate", *SMALL, "--noisy-sweep", "--config", "code/s.yaml", "--out", "both")
    cli.ok("evaluate", "--out", "both", "--add", "hungarian(estimator=code/my_estimator.py:Threshold(factor=3))")
    row = summary("r")[0]
    (raw, same) = summary("both")
    assert row["estimator"] == same["estimator"] == "Threshold(factor=3)"
    assert float(row["nmse_db"]) == float(same["nmse_db"]) < float(raw["nmse_db"])
    cli.ok("export", "both", "x.npz")
    assert mmhp.load_result("x.npz").summary() == mmhp.load_run("both").summary


def test_soundings_are_swept_and_the_measures_are_drawn(cli):
    cli.ok("evaluate", *SMALL, "--estimator", "omp(soundings=4,8)", "--schemes", "phased-zf", "--out", "run")
    cli.ok("evaluate", *SMALL, "--schemes", "hungarian,phased-zf(estimator=omp(soundings=4,8))", "--out", "one")
    assert [row["nmse_db"] for row in summary("run")] == [row["nmse_db"] for row in summary("one")[1:]]
    for folder in ("run", "one"):
        cli.ok(
            "report", folder, "--x", "soundings", "--y", "nmse_db,sgcs", "--size", "one-column", "--out", folder + "s"
        )
        assert {path.stem for path in Path(folder + "s").glob("*.pdf")} == {
            f"{y}_vs_soundings_one_column" for y in ("nmse_db", "sgcs")
        }
        rows = [row for row in mmhp.load_run(folder).summary if row.estimator]
        line = mmhp.load_run(folder).plot("nmse_db").axes[0].lines[-1]
        assert list(line.get_ydata()) == [row.sum_rate for row in sorted(rows, key=lambda row: row.nmse_db)]
    cli.ok("evaluate", *SMALL, "--feedback", "type2(beams=2,4)", "--out", "bits")
    assert "SGCS" in cli.ok("report", "bits", "--x", "feedback_bits", "--y", "sgcs", "--size", "one-column").out
    assert "--estimator" in cli.refused("report", "bits", "--x", "nmse_db", *QUICK)


@pytest.mark.parametrize("named", BUILT)
def test_it_combines_with_every_other_condition(cli_with_figures, named):
    flags = "--preset umi --array 4x4 --oversampling 2 --noisy-sweep --speed-kmh 3 --age-ms 5 --user-antennas 2"
    more = ["--pilots", 8, "--feedback", "type2", "--schemes", "hungarian,phased-zf", "--estimator", named]
    cli_with_figures.ok("evaluate", *SMALL, *flags.split(), *more, "--out", "r")
    model = mmhp.StandardChannel("umi", 16, 4, 2, array=(4, 4), user_antennas=2, speed_kmh=3)
    options = {"codebook": mmhp.Codebook.dft((4, 4), 2, "vertical-first"), "pilots": 8, "backend": "torch"}
    options |= {"observed": model.draw(10, age_ms=5), "feedback": "type2", "estimator": named, "noisy_sweep": True}
    expected = mmhp.evaluate(model.draw(10), ["hungarian", "phased-zf"], **options)
    found = mmhp.load_run("r").result()
    torch.testing.assert_close((found.sum_rate, found.sgcs), (expected.sum_rate, expected.sgcs))
    assert "sum_rate" in figures("r")


def test_a_recipe_trains_behind_it_and_the_leaderboard_takes_it(cli):
    recipe = TINY | {"network": "sweep", "options": {}, "noisy_sweep": True, "estimator": "omp(soundings=8,4)"}
    Path("r.yaml").write_text(json.dumps(recipe))
    hint = next(line for line in cli.ok("train", "r.yaml", "--out", "t").out.splitlines() if "mmhp evaluate" in line)
    cli.ok(*shlex.split(hint)[1:], "--draws", 64, "--out", "r")
    row = summary("r")[1]
    assert float(row["sum_rate"]) == pytest.approx(card("t").results["test"]["network"]["sum_rate"], rel=1e-4)
    assert row["transmissions"] == "8"
    own = "phased-zf(estimator=wiener)"
    assert own in cli.ok("leaderboard", "--schemes", own, "--case", "umi-practice", "--draws", 3, "--out", "b").out


def test_every_built_in_scheme_takes_the_option():
    names = [f"{name}(estimator=wiener)" for name, kind in BUILT_IN.items() if kind.observes == "sweep"]
    rows = mmhp.evaluate(H, names, noisy_sweep=True, carrier_hz=28e9, bandwidth_hz=1e9).summary()
    assert {row.estimator for row in rows} == {"wiener"}


def test_schemes_that_name_the_same_estimator_share_its_work(monkeypatch):
    calls = []
    forward = Wiener.forward
    monkeypatch.setattr(Wiener, "forward", lambda self, heard: calls.append(1) or forward(self, heard))
    mmhp.evaluate(small_channels(), ["hungarian(estimator=wiener)", "phased-zf(estimator=wiener)"], noisy_sweep=True)
    assert len(calls) == 1
