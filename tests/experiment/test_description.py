"""One description of a run: merged tables, stored runs, and conditions that fail to reach a scheme."""

import json
import shutil
import warnings
from pathlib import Path

import hypothesis
import numpy as np
import pytest
import torch
from hypothesis import strategies as st
from support import files, literal
from support.common import ROOT, small_channels, summary
from support.outputs import QUICK, table
from support.recipes import TINY

import mmhp
from mmhp.experiment.settings import Settings
from mmhp.report.merge import merged

SIZES = {"antennas": 16, "users": 4, "subcarriers": 4, "draws": 20, "snr_db": 14}
FLAGS = [word for key, value in SIZES.items() for word in (f"--{key.replace('_', '-')}", value)]
BAND = {"carrier_hz": 28e9, "bandwidth_hz": 4e9}
pytestmark = pytest.mark.filterwarnings("ignore::mmhp.MmhpWarning")


def run(**settings):
    return mmhp.sweep(**SIZES | {"schemes": "hungarian"} | settings)


def curves(rows):
    return {label: [row for row in rows if row.scheme == label] for label in dict.fromkeys(row.scheme for row in rows)}


@pytest.mark.parametrize(
    ("key", "values", "swept", "other", "default"),
    [("rf_chains", [1, 2], "hungarian", "greedy", 4), ("probes", [4, 8], "probe-matched", "probe-subsampled", 32)],
)
def test_a_default_stands_at_its_own_value(cli, key, values, swept, other, default):
    more = {"antennas": 32} if key == "probes" else {}
    first = run(schemes=swept, **{key: values}, **more)
    second = run(schemes=other, **more)
    [row] = curves(merged([first, second]))[other]
    assert row.swept == {key: default} and row.sum_rate == second.summary[0].sum_rate and np.isnan(row.gain_pct)


def test_a_setting_that_does_not_reach_a_scheme_gives_a_level_line(cli):
    rows = curves(merged([run(), run(schemes="probe-matched", probes=[4, 8])]))
    assert [row.columns()["probes"] for row in rows["hungarian"]] == [4, 8]
    assert all(row.gain_pct < 0 for row in rows["probe-matched"])


@pytest.mark.parametrize(
    ("change", "column", "cells"),
    [
        ({"preset": "rayleigh"}, "preset", ["paper", "rayleigh"]),
        ({"preset": "paper-figures"}, "preset", ["paper", "paper-figures"]),
        ({"pilots": 1}, "pilots", ["", "1"]),
        ({"phase_bits": 1}, "phase_bits", ["", "1"]),
        ({"seed": 1}, "seed", ["0", "1"]),
    ],
)
def test_runs_under_other_conditions_are_not_spliced(cli, change, column, cells):
    run(schemes="phased-zf", snr_db=[0, 5], out="a"), run(schemes="phased-zf", snr_db=[10, 15], out="b", **change)
    out = cli.ok("report", "a", "b", "--out", "p", *QUICK).out
    assert [(row["scheme"], row[column]) for row in table("p")][::2] == [
        ("phased-zf", cells[0]),
        ("phased-zf [b]", cells[1]),
    ]
    assert f"{column.replace('_', ' ')} {cells[1]}" in " ".join(out.split()) or column == "preset"


def test_runs_under_the_same_conditions_make_one_curve(cli):
    rows = merged([run(snr_db=0), run(snr_db=5, rf_chains=4, batch_size=3), run(users=2), run(precoder="mmse")])
    assert {row.scheme for row in rows} == {"hungarian"} and len(rows) == 4 and not rows[0].swept


def test_a_reference_line_does_not_claim_the_axis_values(cli):
    run(out="exact"), run(pilots=[1, 4], out="estimated")
    assert "pilots off" in cli.ok("report", "exact", "estimated", "--out", "p", *QUICK).out
    assert [row["pilots"] for row in table("p")] == ["", "", "1", "4"]


# For each setting: two values, and what it needs beside it. A new setting must be listed here, or in NO_EFFECT.
FILE = {"channels": "h.npy", "axes": "draw,subcarrier,user,antenna,base-station,rx-antenna,time-step"}
FILE |= {"base_station": 0, "rx_antenna": 0, "time_step": 0}
BUDGET = FILE | {"snr_db": None, "tx_power_dbm": -70, "bandwidth_hz": 1e8, "noise_figure_db": 7}
PATHS = {"channels": "cir.npz", "variable": "a", "axes": "draw,user,antenna,path", "bandwidth_hz": 1e8, "delays": "t"}
PARTS = {"channels": "parts.npz", "axes": "draw,subcarrier,user,antenna", "variable": "a", "imag": "b"}
MOVING = {"speed_kmh": 3, "age_ms": 10}
VALUES = {
    **{key: ([2, 3], {}) for key in ("users", "subcarriers", "paths", "taps", "pilots", "draws", "seed")},
    **{key: ([0.25, 0.75], {}) for key in ("path_loss", "first_path_power", "other_path_power", "roll_off", "spacing")},
    **{f"{part}_mw": ([1, 50], BAND) for part in ("rf_chain", "phase_shifter", "delay", "baseband", "transmit")},
    **{key: ([0, 1], FILE) for key in ("base_station", "rx_antenna", "time_step")},
    "antennas": ([8, 16], {}),
    "rf_chains": ([2, 4], {"schemes": "hungarian,strongest-users"}),
    "oversampling": ([1, 2], {}),
    "array": (["2x4", "4x2"], {}),
    "element_order": (
        ["vertical-first", "horizontal-first"],
        FILE | {"array": "2x4", "element_order": "vertical-first"},
    ),
    "panels": (["1x1", "2x1"], FILE | {"array": "4x2", "element_order": "vertical-first"}),
    "add_carrier_phase": ([False, True], PATHS | {"carrier_hz": 28e9}),
    "codebook": (["one.npy", "other.npy"], {}),
    "codebook_variable": (["one", "other"], {"codebook": "books.npz", "codebook_variable": "one"}),
    "precoder": (["mmse", "zf"], {}),
    "noisy_sweep": ([False, True], {}),
    "sweep_power": (["shared", "full"], {"noisy_sweep": True}),
    "co_phases": ([2, 4], {"preset": "umi", "polarizations": 2}),
    "probes": ([2, 6], {}),
    "candidates": ([1, 3], {"users": 7, "draws": 8}),
    "phase_bits": ([1, 2], {}),
    "quantize_codewords": ([False, True], {"phase_bits": 2}),
    "coherence_symbols": ([50, 99], {}),
    "preset": (["inh", "rayleigh"], {}),
    "angles": (["uniform", "uniform-sine"], {}),
    "dtype": (["complex64", "complex128"], {}),
    "carrier_hz": ([28e9, 60e9], BAND),
    "bandwidth_hz": ([1e9, 3e9], BAND),
    "delays_per_chain": ([1, 2], BAND),
    "subcarrier_order": (["fft", "ascending"], FILE | BAND),
    "channels": (["h.npy", "g.npy"], FILE),
    "axes": (["draw,subcarrier,user,antenna", "subcarrier,draw,user,antenna"], PARTS),
    "variable": (["a", "c"], PARTS),
    "imag": (["b", "c"], PARTS),
    "delays": (["t", "u"], PATHS),
    "normalize": (["dataset", "user"], FILE),
    "conjugate": ([False, True], FILE),
    "skip_null_subcarriers": ([False, True], {"channels": "guards.npy", "axes": PARTS["axes"]}),
    "split": (["all", "training"], FILE),
    "split_rule": (
        ["by-place", "nonzero-rows"],
        {"channels": "pool.npy", "axes": "user,subcarrier,antenna", "split": "test"},
    ),
    "deepmimo_subcarriers": ([2, 4], BUDGET),
    "noise_figure_db": ([3, 9], BUDGET),
    "line_of_sight": (["always", "never"], {"preset": "umi"}),
    "indoor_share": ([0.25, 1], {"preset": "umi"}),
    "delay_spread_ns": ([10, 100], {"preset": "cdl-a"}),
    "squint": ([False, True], {"preset": "cdl-a"}),
    "upright": ([False, True], {"preset": "umi"}),
    "polarizations": ([1, 2], {"preset": "cdl-a", "schemes": "hungarian,phased-zf"}),
    "wrapped_taps": ([False, True], {"channels": "guards.npy", "axes": "draw,tap,user,antenna", "subcarriers": 7}),
    "speed_kmh": ([1, 30], MOVING),
    "age_ms": ([0, 5], MOVING | {"age_ms": None, "pilot_age_ms": 0}),
    "pilot_age_ms": ([0, 5], MOVING),
    "history": ([1, 3], MOVING | {"history": 2, "period_ms": 2, "estimator": "ar"}),
    "period_ms": ([1, 2], MOVING | {"history": 3, "period_ms": 2, "estimator": "ar"}),
    "drift_deg": ([0, 30], MOVING),
    "distance_m": ([0.02, 0.05], MOVING),
    "near_field": ([False, True], MOVING | {"distance_m": 0.1}),
    "max_distance_m": ([0.2, 0.4], {"near_field": True, "distance_m": 0.1}),
    "nearest_m": ([0.02, 0.05], {"near_field": True, "distance_m": 0.02, "schemes": "hungarian(codebook=polar)"}),
    "throughput": ([False, True], {}),
    "ber": (["qpsk", "16qam"], {}),
    "slots": ([1, 2], {"rf_chains": 2, "scheduler": "round-robin"}),
    "scheduler": (["round-robin", "max-rate"], {"rf_chains": 2, "slots": 2}),
    "slot_ms": ([1, 2], {"slots": 2, "speed_kmh": 30}),
    "step_ms": ([1, 2], FILE | {"time_step": 2, "age_ms": 2, "step_ms": 2}),
    "feedback": (["rsrp", "type2"], {"schemes": "hungarian,interpolated"}),
    "feedback_beams": ([2, 3], {"feedback": "type2"}),
    "estimator": (["raw", "wiener"], {"noisy_sweep": True}),
    "estimator_soundings": ([4, 6], {"estimator": "omp"}),
    "user_antennas": ([1, 2], {}),
    "user_array": (["2x2", "1x4"], {}),
    "streams": ([1, 2], {"user_antennas": 2}),
    "user_chains": ([1, 2], {"user_antennas": 2}),
    "combiner": (["best-pair", "eigen"], {"user_antennas": 2}),
}
NO_EFFECT = {"schemes", "snr_db", "tx_power_dbm", "baseline", "backend", "device", "batch_size", "out", "layout"}
MEASURES = ("sum_rate", "ci95", "fairness", "energy_efficiency", "net_sum_rate")


def test_the_property_test_knows_every_setting():
    assert set(Settings.flags()) == VALUES.keys() | NO_EFFECT


def write_inputs():
    for seed, name in enumerate(("h.npy", "g.npy")):
        np.save(
            name,
            small_channels(120, 8, 3, 2, seed).numpy().reshape(2, 2, 3, 10, 2, 3, 8).transpose(3, 4, 5, 6, 0, 1, 2),
        )
    random = np.random.default_rng(0)
    np.save("guards.npy", small_channels(4, 8, 3, 3).numpy() * np.array([0, 1, 1])[:, None, None])
    np.save("pool.npy", small_channels(60, 8, 1, 2).numpy()[:, :, 0] * (np.arange(60) != 3)[:, None, None])
    np.savez("parts.npz", **{name: random.normal(size=(4, 4, 3, 8)) for name in "abc"})
    np.savez("cir.npz", a=files.random_array(4, 3, 8, 2), **{name: 1e-8 * random.random((4, 3, 2)) for name in "tu"})
    books = {name: np.exp(6j * random.random((8, 8))) for name in ("one", "other")}
    np.savez("books.npz", **books), [np.save(name, book) for name, book in books.items()]


def measures(row):
    return [getattr(row, name) for name in MEASURES]


@pytest.mark.parametrize("key", VALUES)
def test_no_curve_mixes_conditions_and_every_merged_row_is_a_run_of_its_own(cli, key):
    write_inputs()
    values, needs = VALUES[key]
    schemes = "hungarian,phased-zf,probe-matched" + ",delay-phase" * ("carrier_hz" in needs)
    base = {"antennas": 8, "users": 3, "subcarriers": 2, "draws": 3, "probes": 4, "schemes": schemes} | needs
    level = "tx_power_dbm" if "tx_power_dbm" in needs else "snr_db"
    made = {}
    can_sweep = bool(Settings.flags()[key].axis)

    def alone(value, step):
        """The run with ``key`` at ``value``, or left as in ``base``, at one of two levels."""
        if (repr(value), step) not in made:
            changes = {level: (base.get(level) or 10) + step} | ({} if value is None else {key: value})
            made[repr(value), step] = mmhp.sweep(**base | changes)
        return made[repr(value), step]

    @hypothesis.settings(max_examples=6)
    @hypothesis.given(
        st.lists(
            st.tuples(st.sampled_from([None, *values, *[values] * can_sweep]), st.integers(0, 1)),
            min_size=2,
            max_size=3,
        )
    )
    @hypothesis.example([(values[0], 0), (values[1], 1)])
    def check(choices):
        runs = [alone(*choice) for choice in choices]
        for label, rows in curves(merged(runs)).items():
            # The values of the setting under which a run of its own gives each row.
            fitting = []
            for row in rows:
                step = int(getattr(row, level) - (base.get(level) or 10))
                place = row.columns().get(key) if key == "users" or key in row.swept else None
                options = [None, *values] if place is None else [place]
                results = {value: curves(alone(value, step).summary)[label.partition(" [")[0]][0] for value in options}
                fitting.append({value for value, own in results.items() if measures(own) == measures(row)})
                assert fitting[-1], (label, row)
            assert key == "users" or key in rows[0].swept or set.intersection(*fitting), label

    check()
    # --throughput and --ber only add a measure, so runs with and without them may share a curve.
    one, other = ([[*measures(row), row.throughput, row.ber] for row in alone(value, 0).summary] for value in values)
    assert one != other


def test_a_version_1_settings_file_gives_that_versions_results(cli):
    stored = ROOT / "tests" / "data" / "format-1-rules"
    config = stored / "unfinished-run" / "settings.yaml"
    again = mmhp.sweep(config=config).result()
    expected = mmhp.load_result(stored / "results_u6.npz")
    torch.testing.assert_close((again.beams, again.user_rate), (expected.beams, expected.user_rate))
    today = mmhp.sweep(config=config, schemes="probe-matched").result()
    assert not torch.equal(today.beams["probe-matched"], expected.beams["probe-matched"])


def test_older_folders_merge_by_their_conditions(cli):
    stored = [mmhp.load_run(ROOT / "tests" / "data" / name / "run") for name in ("format-1", "format-2")]
    same = {"subcarriers": 2, "draws": 12, "snr_db": 7}
    assert [len(rows) for rows in curves(merged([stored[0], run(**same)])).values()] == [3, 2]
    assert "hungarian [run]" in curves(merged(stored))
    rows = curves(merged([stored[0], run(**same, rf_chains=[1, 2])]))
    assert {row.swept["rf_chains"] for row in rows["somp"]} == {4}


def test_a_precoder_stated_for_added_schemes_stays_theirs(cli):
    run(schemes="phased-zf", out="r")
    added = mmhp.sweep(out="r", add="pe-altmin(rounds=2),hungarian,somp", precoder="mmse")
    again = mmhp.sweep(config="r/settings.yaml")
    assert (
        [row.precoder for row in added.summary]
        == [row.precoder for row in again.summary]
        == ["zf", "mmse", "mmse", "own"]
    )
    torch.testing.assert_close(again.result().user_rate, added.result().user_rate, rtol=0, atol=0)
    cli.ok("evaluate", "--resume", "--out", "r"), cli.ok("export", "r", "x.npz")
    assert "precoder of 'phased-zf' was zf" in cli.refused("evaluate", "--resume", "--out", "r", "--precoder", "mmse")


def test_an_export_keeps_the_link_budget(cli):
    write_inputs()
    stored = mmhp.sweep(**BUDGET | {"tx_power_dbm": [20, 40]}, baseline="somp", out="r")
    cli.ok("export", "r", "x.mat")
    assert mmhp.load_result("x.mat").to_pandas().equals(stored.result().to_pandas())
    assert [row.tx_power_dbm for row in mmhp.load_result("x.mat").summary()[:2]] == [20, 40]


@pytest.mark.parametrize("analog", ["analog", "beams"])
def test_imported_delays_count(cli, analog):
    run(schemes="delay-phase", **BAND | {"antennas": 64}, out="r")
    cli.ok("export", "r", "x.npz")
    np.savez("d.npz", **{kind: np.load("x.npz")[f"{kind}_delay_phase"][0] for kind in (analog, "delays")})
    own, imported = mmhp.sweep(out="r", add="d.npz(index_base=0)").summary
    assert imported.sum_rate == pytest.approx(own.sum_rate, rel=1e-5) and imported.hardware_detail == "8 a chain"


@pytest.mark.parametrize("proof", ["draw_check", "codebook"])
def test_imported_beams_need_their_codebook(cli, proof):
    run(out="r")
    cli.ok("export", "r", "x.npz")
    exported = np.load("x.npz")
    np.savez("b.npz", beams=exported["beams_hungarian"][0], **{proof: exported[proof]})
    np.savez("a.npz", analog=exported["analog_hungarian"][0], **{proof: exported[proof]})
    flags = ["evaluate", *FLAGS, "--schemes"]
    assert "another codebook" in cli.refused(*flags, "b.npz(index_base=0)", "--oversampling", 2)
    cli.ok(*flags, "b.npz(index_base=0)"), cli.ok(*flags, "a.npz", "--oversampling", 2)


def test_the_draw_check_of_version_2_still_serves(cli):
    run(out="r")
    cli.ok("export", "r", "x.npz")
    np.savez("b.npz", beams=np.load("x.npz")["beams_hungarian"][0], draw_check=np.load("x.npz")["draw_check"][:, :2])
    flags = ["evaluate", *FLAGS, "--schemes", "b.npz(index_base=0)"]
    assert "Warning" not in cli.ok(*flags).err and "other draws" in cli.refused(*flags, "--seed", 1)
    assert "another codebook" in cli.ok(*flags, "--oversampling", 2).err


@pytest.mark.parametrize("older", [False, True])
def test_training_is_not_resumed_on_a_replaced_file(cli, older):
    np.save("pool.npy", files.random_array(60, 4, 16))
    mmhp.train(TINY, "t", channels="pool.npy", axes="user,subcarrier,antenna")
    if older:
        Path("t/training.json").write_text(json.dumps({"format_version": 1}))
    shutil.copy("pool.npy", "kept.npy")
    np.save("pool.npy", np.load("pool.npy")[::-1])
    assert "the channel file has changed" in cli.refused("train", "--resume", "--out", "t")
    shutil.copy("kept.npy", "pool.npy")
    cli.ok("train", "--resume", "--out", "t")


def test_every_file_that_a_network_was_trained_on_stays_refused(cli):
    start = {}
    axes = "user,subcarrier,antenna"
    for count in (60, 61, 62):
        np.save(f"{count}.npy", files.random_array(count, 4, 16))
        start = {"start_from": mmhp.train(TINY, str(count), channels=f"{count}.npy", axes=axes, **start)}
    for count in (60, 61, 62):
        flags = ["evaluate", "--channels", f"{count}.npy", "--axes", axes, "--users", 3, "--draws", 2, "--schemes", 62]
        assert "--split test" in cli.refused(*flags)
    assert "trained on part" in cli.ok(*flags, "--split", "training").err


@pytest.mark.parametrize(
    ("scheme", "flags", "remedy", "fair_scheme", "fair_flags"),
    [
        ("pe-altmin(rounds=2)", "--noisy-sweep", "precoder=mmse", "pe-altmin(rounds=2, precoder=mmse)", None),
        ("somp", "--noisy-sweep --pilots 4", "precoder=mmse", "somp(precoder=mmse)", None),
        ("somp", "--precoder mmse", "precoder=mmse", "somp(precoder=mmse)", None),
        ("hungarian", "--phase-bits 1", "--quantize-codewords", "hungarian", "--phase-bits 1 --quantize-codewords"),
        ("probe-matched(probes=8)", "--probes 2,4", "leave out its option probes", "probe-matched", None),
        ("hungarian", "--rf-chains 2 --candidates 1", "strongest-users", "strongest-users", None),
        ("hungarian(candidates=1)", "--rf-chains 2", "Leave out the candidates", "hungarian", None),
    ],
)
def test_a_condition_that_fails_to_reach_a_scheme_marks_its_row(cli, scheme, flags, remedy, fair_scheme, fair_flags):
    marked = cli.ok("evaluate", *FLAGS, "--schemes", f"x={scheme}", *flags.split(), "--out", "r")
    assert "x*" in marked.out and "* x k" in marked.out and "Warning: Scheme" in marked.err and remedy in marked.err
    assert all(row["advantage"] for row in summary("r"))
    fair = cli.ok("evaluate", *FLAGS, "--schemes", f"x={fair_scheme}", *(fair_flags or flags).split(), "--out", "fair")
    assert "*" not in fair.out and "Warning: Scheme" not in fair.err and not summary("fair")[0]["advantage"]


@pytest.mark.parametrize("bits", [1, 3])
def test_rounded_codewords_are_swept_and_sent(bits):
    h = small_channels()
    step = 2 * np.pi / 2**bits
    book = np.exp(1j * step * np.round(mmhp.Codebook.dft(16).matrix.angle().numpy() / step + 0.2501)) / 4
    assert (np.abs(book.conj().T @ book) - np.eye(16)).max() < 0.9  # no two codewords become one
    names = ["hungarian", "two-stage", "greedy", "somp", "swap-search"]
    found = mmhp.evaluate(h, {name: f"{name}(bits={bits})" for name in names}, keep_precoders=True)
    expected = mmhp.evaluate(h, names, codebook=book, keep_precoders=True)
    torch.testing.assert_close((found.user_rate, found.analog), (expected.user_rate, expected.analog))
    beams = found.beams["hungarian"][0, 0].numpy()
    assert found.sum_rate["hungarian"][0, 0] == pytest.approx(literal.rates(h[0].numpy(), book[:, beams], 14).sum())
    assert found.info["somp"].hardware_detail.startswith(f"{bits} bit")
    network = mmhp.evaluate(h, ["learned-sweep", f"learned-sweep(bits={bits})"]).sum_rate
    assert network[f"learned-sweep(bits={bits})"].mean() < network["learned-sweep"].mean()


def test_subsampled_probes_cover_both_axes_of_a_planar_array(cli):
    planar = {"array": "8x16", "antennas": None, "probes": 16, "draws": 300, "schemes": "probe-subsampled"}
    assert run(**planar).summary[0].sum_rate == pytest.approx(17.6, abs=0.5)
    assert run(**planar, format_version=2).summary[0].sum_rate == pytest.approx(13.3, abs=0.5)


@pytest.mark.parametrize(("array", "probes"), [((4, 4), 2), ((4, 4), 4), ((8, 16), 16), ((1, 16), 2)])
def test_subsampled_probes_choose_alike_in_any_batch(array, probes):
    h = mmhp.GeometricChannel(users=3, subcarriers=4, array=array).draw(40)
    options = {"probes": probes, "codebook": mmhp.Codebook.dft(array, order="vertical-first")}
    whole, *parts = (mmhp.evaluate(h, "probe-subsampled", batch_size=size, **options).beams for size in (40, 1, 3))
    torch.testing.assert_close(parts, [whole, whole])


def test_wmmse_agrees_between_the_back_ends_once_twins_differ_at_all():
    """Between exact twins, rounding decides when the iteration drops one; the docs say so."""
    h = small_channels(20)
    analog = mmhp.Codebook.dft(16).matrix[None, :, 3:7]
    for difference, tolerance in ((0, 0.05), (1e-3, 1e-6)):
        h[:, :, 1] = h[:, :, 0] * (1 + difference)
        fast, plain = (mmhp.sum_rate(h, analog, precoder="wmmse", backend=name) for name in ("kernels", "torch"))
        torch.testing.assert_close(fast, plain, rtol=tolerance, atol=0)
        assert (torch.minimum(fast, plain) >= mmhp.sum_rate(h, analog, precoder="mmse-whitened")).all()


def test_numpy_numbers_are_saved(tmp_path):
    numbers = {key: np.int64(4) for key in ("rf_chains", "pilots", "probes", "seed", "coherence_symbols")}
    with warnings.catch_warnings(action="error"):
        result = mmhp.evaluate(
            small_channels(), ["hungarian", "probe-matched"], power=mmhp.PowerModel(np.float32(10)), **numbers
        )
    result.save(tmp_path / "r.npz")
    assert mmhp.load_result(tmp_path / "r.npz").summary() == result.summary()
