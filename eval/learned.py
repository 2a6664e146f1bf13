"""The learned schemes against the classical ones, on identical draws: python eval/learned.py [SECTION ...]."""

import argparse
from collections.abc import Callable
from typing import Any

import torch
from study import HERE, MUNICH, Study

import mmhp
from mmhp.base import statistics
from mmhp.base.errors import one_of
from mmhp.base.statistics import Estimate
from mmhp.experiment.results.rows import Row
from mmhp.learning.probe_network import ProbeNetwork
from mmhp.learning.scheme import LearnedProbe
from mmhp.report import curves, style, wording
from mmhp.report.tables import table

SHIPPED_PROBES = (16, 32)
SNR_DB = [-10, 0, 14, 30]
RULES = HERE / "unlearned.py"
CASES: dict[str, dict[str, Any]] = {"paper": {}, "paper-figures": {"preset": "paper-figures"}, "Munich": MUNICH}
RIVALS = {"learned-sweep": "hungarian", "learned-steering": "interpolated"}
COLUMNS = [f"{snr} dB" for snr in SNR_DB]
PROBING = {
    "learned-probe": "learned-probe",
    "its probes: fixed rules": f"{RULES}:UnlearnedProbe",
    "probe-matched": "probe-matched",
    "probe-matched: prior": "probe-matched(prior=uniform-angle)",
    "probe-subsampled": "probe-subsampled",
    "probe-hierarchical": "probe-hierarchical",
    "learned-probe-steering": "learned-probe-steering",
    "its probes and steering: fixed rules": f"{RULES}:UnlearnedProbeSteering",
    "probe-steering": "probe-steering",
    "probe-steering: prior": "probe-steering(prior=uniform-angle)",
}
EXACTING = [("paper", "noisy"), ("paper", "noiseless")]  # these take all draws, and the other cases a quarter
COHERENCE_SYMBOLS = 1000


def labelled(schemes: dict[str, str]) -> list[str]:
    return [f"{label}={spec}" for label, spec in schemes.items()]


def gains(result: mmhp.Result, name: str, over: str) -> list[str]:
    return [f"{gain:+.2f}" for gain in result.gain(name, over)]


def sweeps(study: Study) -> None:
    plain = [*RIVALS, *RIVALS.values()]
    rules = labelled(
        {
            "learned-sweep: fixed rules": f"{RULES}:UnlearnedSweep",
            "learned-steering: fixed rules": f"{RULES}:UnlearnedSweep(steer=true)",
        }
    )
    results = {
        (case, kind): study.run(
            f"{kind}-{case}",
            plain + rules * (case == "paper"),
            snr_db=SNR_DB,
            noisy_sweep=kind == "noisy",
            draws=study.draws // (1 if (case, kind) in EXACTING else 4),
            **more,
        ).result()
        for case, more in CASES.items()
        for kind in ("noisy", "noiseless")
    }
    for name, rival in RIVALS.items():
        lines = [[case, kind, *gains(result, name, rival)] for (case, kind), result in results.items()]
        lines += [
            ["paper: fixed rules", kind, *gains(results["paper", kind], f"{name}: fixed rules", rival)]
            for kind in ("noisy", "noiseless")
        ]
        study.show(table(f"{name}: gain (%) over {rival} on the same sweep", ["Channels", "Sweep", *COLUMNS], lines, 2))
    noisy, clean = (results["paper", kind].sum_rate for kind in ("noisy", "noiseless"))
    lines = [
        [name, *(f"{statistics.gain(*pair):+.2f}" for pair in zip(noisy[name], clean["hungarian"], strict=True))]
        for name in plain
    ]
    study.show(table("On a noisy sweep: gain (%) over hungarian on a noiseless one", ["Scheme", *COLUMNS], lines))
    with style.drawing(study.out / "noisy_sweep", (4.8, 3.3)) as figure:
        rows = [row for row in results["paper", "noisy"].summary() if row.scheme in plain]
        curves.compose(figure, rows, wording.LEVEL, "gain")


def sizes(study: Study) -> None:
    lines = []
    for key, values in {"users": [4, 32], "antennas": [32, 256], "subcarriers": [1, 64]}.items():
        run = study.run(
            key, [*RIVALS, *RIVALS.values()], noisy_sweep=True, snr_db=[0, 14], draws=study.draws // 4, **{key: values}
        )
        for value in values:
            result = run.result(**{key: value})
            lines.append([f"{key} = {value}", *(cell for pair in RIVALS.items() for cell in gains(result, *pair))])
    headers = [f"{name}\n{snr} dB" for name in RIVALS for snr in (0, 14)]
    study.show(table("Other sizes, on a noisy sweep: gain (%) over the rival", ["", *headers], lines))


def search(study: Study) -> None:
    names = ["hungarian", "learned", f"{RULES}:Unlearned"]
    clean, noisy = (
        study.run("search", names).result(),
        study.run("search-noisy", names[:2], snr_db=0, noisy_sweep=True).result(),
    )
    study.show(
        f"learned over hungarian: {clean.gain('learned')[0]:+.2f}%; with fixed rules "
        f"{clean.gain('unlearned')[0]:+.2f}%; "
        f"on a noisy sweep at 0 dB {noisy.gain('learned')[0]:+.2f}%."
    )


def share(row: Row) -> Estimate:
    return Estimate(100 + row.gain_pct, row.gain_ci95)


def probing(study: Study) -> None:
    """The classical posterior is slow, so only the networks take all draws."""
    few: dict[str, Any] = {"draws": study.draws // 8, "snr_db": SNR_DB, "probes": SHIPPED_PROBES}
    run = study.run("probes", ["hungarian", *labelled(PROBING)], coherence_symbols=COHERENCE_SYMBOLS, **few)
    whole = wording.by_scheme(
        row for row in run.summary if row.scheme != "hungarian" or row.probes == SHIPPED_PROBES[0]
    )
    lines = [
        [
            label,
            "" if label == "hungarian" else str(rows[0].probes),
            str(rows[0].transmissions),
            *(f"{share(row).value:.1f}" for row in rows),
            f"{rows[2].net_sum_rate:.1f}",
        ]
        for q in SHIPPED_PROBES
        for label, own in whole.items()
        if (rows := [row for row in own if row.probes == q])
    ]
    notes = [f"Intervals are ± {max(row.gain_ci95 for row in run.summary):.1f} or less."]
    study.show(
        table(
            "Sum-rate in % of hungarian's",
            ["Scheme", "Q", "Beams sent", *COLUMNS, "Net rate at 14 dB"],
            lines,
            1,
            notes,
        )
    )
    with style.drawing(study.out / "probes_against_snr", (8, 3.2)) as figure:
        for axes, q in zip(figure.subplots(1, 2, sharey=True), SHIPPED_PROBES, strict=True):
            rows = [row for row in run.summary if row.probes == q and ":" not in row.scheme]
            handles = curves.plot(axes, rows, wording.level, share)
            axes.set(xlabel="SNR (dB)", ylabel="Sum-rate (% of hungarian)", title=f"{q} readings for each user")
            axes.label_outer()
        style.legend(figure, dict(zip(wording.by_scheme(rows), handles.values(), strict=True)), columns=4)
        figure.suptitle(curves.caption(rows[0], "16 users"), fontsize=9)
    networks = study.run(
        "probe-networks", ["hungarian", "learned-probe", "learned-probe-steering"], probes=SHIPPED_PROBES
    )
    study.show(
        table(
            "On all draws, at 14 dB",
            ["Scheme", "Q", "% of hungarian"],
            [
                [row.scheme, str(row.probes), f"{share(row):.2f}"]
                for row in networks.summary
                if row.scheme != "hungarian"
            ],
        )
    )
    lines = []
    for case in list(CASES)[1:]:
        pair = ["learned-probe-steering", "probe-steering"]
        moved = study.run(f"probes-{case}", pair, **few, **CASES[case])
        lines += [[case, str(q), *gains(moved.result(probes=q), *pair)] for q in SHIPPED_PROBES]
    study.show(table("learned-probe-steering: gain (%) over probe-steering", ["Channels", "Q", *COLUMNS], lines))


def times(study: Study) -> None:
    names, lines = ["hungarian", *RIVALS, "learned-probe-steering(probes=16)", "learned-probe-steering"], []
    for kind in ("noiseless", "noisy"):
        found = study.milliseconds(names, 5, 256, noisy_sweep=kind == "noisy")
        lines.append([kind, f"{found[0]:.2f} ms", *(f"{time / found[0]:.1f}×" for time in found[1:])])
    study.show(table("Time for a draw, over hungarian's", ["Sweep", *names], lines))


def site(study: Study) -> None:
    """Fine-tunes on 70% of the positions, picks on 15%, and reports on the other 15%."""
    lines = []
    for shipped in ("learned-steering", "learned-probe-steering-16"):
        out = study.out / f"site-{shipped}"
        done = mmhp.train(None, out, resume=out.exists(), start_from=shipped, steps=300, test_draws=64, **MUNICH)  # type: ignore[arg-type]
        assert done is not None
        names = [
            "hungarian",
            f"shipped={HERE.parent / 'checkpoints' / shipped}.safetensors",
            f"tuned={done.checkpoint}",
        ]
        run = study.run(
            f"held-out-{shipped}", names, snr_db=SNR_DB, split="test", users=done.test_users, noisy_sweep=True, **MUNICH
        )
        lines.append([shipped, *gains(run.result(), "tuned", "shipped")])
    study.show(
        table(
            f"Fine-tuned over shipped (%), {run.users[0]} users of the held-out positions", ["Network", *COLUMNS], lines
        )
    )


def unfolded(study: Study) -> None:
    examples, out = HERE.parent / "examples", study.out / "unfolded"
    done = mmhp.train(examples / "unfolded.yaml", out, resume=out.exists())
    assert done is not None
    network = f"{examples / 'unfolded.py'}:Unfolded"
    rivals = [f"pe-altmin(start=hungarian, rounds={rounds})" for rounds in (1, 2, 3, 5)]
    names = ["hungarian", f"unfolded={done.checkpoint}(network={network})", *rivals]
    run, found = (
        study.run("unfolded-test", names, precoder="mmse", draws=study.draws // 4),
        study.milliseconds(names, precoder="mmse"),
    )
    lines = [[row.scheme, f"{row.gain:+.2f}", f"{time:.2f}"] for row, time in zip(run.summary, found, strict=True)]
    study.show(table("Behind mmse at 14 dB", ["Scheme", "Gain (%)", "ms a draw"], lines))


def patterns(study: Study) -> None:
    directions = mmhp.Codebook.dft(128, 4)
    with style.drawing(study.out / "probe_patterns", (8, 3)) as figure:
        panels = figure.subplots(1, 2)
        for axes, q in zip(panels, SHIPPED_PROBES, strict=True):
            network = LearnedProbe(q).network
            assert isinstance(network, ProbeNetwork)
            gain_db = 10 * torch.log10(128 * directions.project(network.beams().mH).abs().square())
            image = axes.imshow(
                gain_db,
                "Greys",
                aspect="auto",
                interpolation="nearest",
                vmin=-5,
                vmax=15,
                origin="lower",
                extent=(-1, 1, -0.5, q - 0.5),
            )
            axes.set(xlabel="sin θ", ylabel="Probe", title=f"learned-probe, Q = {q}", yticks=range(0, q, q // 4))
            axes.grid(False)
        figure.colorbar(image, ax=panels, label="Gain over one antenna (dB)")


def main() -> None:
    steps: list[Callable[[Study], None]] = [sweeps, sizes, search, probing, patterns, site, unfolded, times]
    sections = {step.__name__: step for step in steps}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"of {', '.join(sections)}; by default all")
    study = Study(parser, "learned-comparison")
    for name in [one_of("section", name, sections) for name in study.arguments.sections] or sections:
        sections[name](study)


if __name__ == "__main__":
    main()
