"""Slots, against a loop by hand, and the schedulers."""

import numpy as np
import pytest
import torch
from support.common import ROOT, scheme, small_channels, summary
from support.conditions import EVERY
from support.interruptions import fail_at

import mmhp

pytestmark = pytest.mark.filterwarnings("ignore::mmhp.MmhpWarning")
H = small_channels(3, users=5)
EXAMPLE = ROOT / "examples" / "my_scheduler.py"
SIZES = {"antennas": 16, "users": 5, "subcarriers": 2, "rf_chains": 2, "snr_db": 14, "dtype": "complex128"}


def by_hand(channels, name, pick, **options):
    """Each user's mean rate over the slots of ``channels``, with ``pick(slot, weights, scores)`` for one draw."""
    totals = torch.zeros(channels[0].shape[0], channels[0].shape[2], dtype=torch.float64)
    for slot, h in enumerate(channels):
        scores = mmhp.observe(h).scores.amax(-1)
        for draw, own in enumerate(totals):
            users = pick(slot, 1 / (own / max(slot, 1) + 0.1), scores[draw]).sort().values
            own[users] += mmhp.evaluate(h[draw, None][:, :, users], {"it": name}, **options).user_rate["it"][0, 0]
    return totals / len(channels)


PICKS = {
    "round-robin": lambda slot, weights, scores: torch.tensor([2 * slot, 2 * slot + 1]) % 5,
    "max-rate": lambda slot, weights, scores: scores.topk(2).indices,
    "proportional-fair(interference=false)": lambda slot, weights, scores: (weights * scores).topk(2).indices,
}


@pytest.mark.parametrize("scheduler", PICKS)
@pytest.mark.parametrize("name", ["hungarian", "phased-zf"])
def test_slots_equal_a_loop_by_hand(name, scheduler):
    result = mmhp.evaluate(H, name, [0, 14], rf_chains=2, slots=6, scheduler=scheduler)
    torch.testing.assert_close(result.user_rate[name][1], by_hand([H] * 6, name, PICKS[scheduler]))
    torch.testing.assert_close(result.sum_rate[name], result.user_rate[name].sum(-1))
    torch.testing.assert_close(result.served_share[name].sum(-1), torch.full((2, 3), 2.0).double())


def test_the_channel_moves_past_64_slots(cli):
    run = mmhp.sweep(**SIZES, draws=1, schemes="hungarian", slots=70, scheduler="max-rate", speed_kmh=3, slot_ms=0.5)
    model = mmhp.GeometricChannel(16, 5, 2, speed_kmh=3)
    channels = [model.draw(1, dtype=torch.complex128, age_ms=0.5 * (69 - slot)) for slot in range(70)]
    torch.testing.assert_close(
        run.result().user_rate["hungarian"][0], by_hand(channels, "hungarian", PICKS["max-rate"])
    )


def test_a_file_s_time_steps_are_the_slots(cli):
    channels = [small_channels(2, users=5, seed=step) for step in range(3)]
    np.save("h.npy", torch.stack(channels).numpy())
    file = {"channels": "h.npy", "axes": "time-step,draw,subcarrier,user,antenna", "normalize": "none", "time_step": 2}
    settings = file | {"rf_chains": 2, "snr_db": 14, "dtype": "complex128", "step_ms": 2, "schemes": "hungarian"}
    rates = mmhp.sweep(**settings, slots=3, scheduler="round-robin").result().user_rate["hungarian"][0]
    torch.testing.assert_close(rates, by_hand(channels, "hungarian", PICKS["round-robin"]))
    with pytest.raises(mmhp.InputError, match="step"):
        mmhp.sweep(**settings, slots=4)


def test_every_scheme_serves_the_picked_whatever_the_batch():
    options = {"rf_chains": 2, "slots": 3, "probes": 6, "carrier_hz": 28e9, "bandwidth_hz": 1e9, "noisy_sweep": True}
    options |= {"pilots": 4, "estimator": "wiener", "ber": "qpsk"}
    whole, single = (mmhp.evaluate(H, EVERY, batch_size=size, **options) for size in (3, 1))
    torch.testing.assert_close(whole.sum_rate, single.sum_rate, rtol=1e-4, atol=0)
    assert all(((rates > 0) & (rates <= whole.sum_rate["capacity"])).all() for rates in whole.sum_rate.values())
    assert whole.info["probe-matched"].transmissions == 16 + 6 and not whole.beams


def test_a_scheme_hears_the_scheduler_s_sweep_and_each_slot_has_noise_of_its_own():
    heard = {}

    class First(mmhp.Scheduler):
        def pick(self, slot):
            heard["scheduler", slot.number] = slot.mean_powers
            return torch.tensor([3, 1]).expand(3, 2)

        def weights(self, slot):
            return torch.arange(5.0).expand(3, 5)

    def select(seen):
        heard["scheme"] = seen.mean_powers, seen.weights
        return seen.assign(seen.scores)

    mmhp.evaluate(H, scheme(select), rf_chains=2, slots=2, scheduler=First(), noisy_sweep=True)
    powers, weights = heard["scheme"]
    torch.testing.assert_close(powers, heard["scheduler", 1][:, [1, 3]])
    assert weights.tolist() == [[1, 3]] * 3 and not torch.allclose(heard["scheduler", 0], heard["scheduler", 1])


@pytest.mark.parametrize("name", ["hungarian(precoder=wmmse)", "phase-refined"])
def test_weights_raise_the_weighted_sum(name):
    weights = torch.tensor([0.1, 0.1, 1, 5, 20], dtype=torch.float64)
    weighting = type("Weighting", (mmhp.Scheduler,), {"weights": lambda self, slot: weights.expand(3, 5)})
    plain, weighted = (mmhp.evaluate(H, name, 0, scheduler=one).user_rate[name][0] for one in (None, weighting))
    assert (weighted @ weights > plain @ weights).all() and weighted.sum() < plain.sum()


def test_errors_and_outage_count_the_slots_in_which_a_user_is_served():
    options = {"rf_chains": 2, "scheduler": "max-rate", "ber": "qpsk", "throughput": True}
    one, many = (mmhp.evaluate(H, "hungarian", 0, slots=slots, **options).summary()[0] for slots in (1, 4))
    for column in ("ber", "outage_pct", "throughput", "rate_p5", "fair_rate"):
        assert getattr(many, column) == pytest.approx(getattr(one, column), rel=1e-5)
    assert one.ber > 0.3 and one.nothing_pct == 60 and one.rate_p5 > 0
    turns = mmhp.evaluate(H, "hungarian", 40, slots=5, **options | {"scheduler": "round-robin"}).summary()[0]
    assert turns.ber < 1e-6 and turns.outage_pct == 0


def test_proportional_fair_beats_turns_in_the_cell(cli):
    cell = {"preset": "umi", "array": "8x16", "upright": True, "tx_power_dbm": 33, "noise_figure_db": 10, "users": 32}
    schemes = {name: f"hungarian(scheduler={name})" for name in ("round-robin", "proportional-fair")}
    run = mmhp.sweep(**cell, rf_chains=8, slots=40, precoder="mmse-whitened", draws=16, schemes=[schemes])
    turns, fair = run.summary
    assert fair.fair_rate_gain_pct > 5 and fair.sum_rate > turns.sum_rate


@pytest.mark.parametrize(
    ("methods", "words"),
    [
        ({}, "no pick method"),
        ({"pick": lambda self, slot: slot.scores[:, :2, 0]}, r"indices \[draw, count\]"),
        ({"pick": lambda self, slot: torch.zeros(3, 2, dtype=torch.long)}, "one user twice"),
        ({"pick": lambda self, slot: torch.tensor([4, 5]).expand(3, 2)}, "outside 0 to 4"),
        (
            {
                "pick": lambda self, slot: torch.arange(2).expand(3, 2),
                "weights": lambda self, slot: 1 / slot.mean_rates,
            },
            "not finite",
        ),
    ],
)
def test_a_scheduler_is_held_to_the_interface(methods, words):
    with pytest.raises(mmhp.InputError, match=f"scheduler 'Own'.*{words}"):
        mmhp.evaluate(H, "hungarian", rf_chains=2, scheduler=type("Own", (mmhp.Scheduler,), methods))


def test_the_example_runs_and_an_interrupted_run_resumes(cli, monkeypatch):
    assert EXAMPLE.read_text() in (ROOT / "docs" / "cell.md").read_text("utf-8")
    run = ["evaluate", "--antennas", 16, "--users", 5, "--rf-chains", 2, "--snr-db", "0,14", "--draws", 24]
    run += ["--batch-size", 2, "--slots", 3, "--scheduler", f"{EXAMPLE}:LongestWait", "--schemes", "two-stage"]
    cli.ok(*run, "--out", "whole")
    with monkeypatch.context() as patch:
        fail_at(patch, 5, KeyboardInterrupt())
        assert cli.run(*run, "--out", "r").status
    cli.ok("evaluate", "--resume", "--out", "r")
    assert summary("r") == summary("whole") and summary("r")[0]["scheduler"] == "longest-wait"
    assert "none are kept" in cli.refused("export", "r", "all.npz")


def test_progress_moves_within_a_batch_and_idle_flags_are_refused(cli):
    done = []
    mmhp.evaluate(H, "hungarian", slots=3, progress=lambda count, total: done.append(count))
    assert done == [1, 2, 3]
    assert "add --slots" in cli.refused("evaluate", "--slot-ms", 1)
    assert "add --speed-kmh" in cli.refused("evaluate", "--slots", 2, "--slot-ms", 1)
    assert "Did you mean 'max-rate'" in cli.refused("evaluate", "--scheduler", "maxrate")
