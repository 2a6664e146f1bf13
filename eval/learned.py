"""The learned selectors against the classical ones, on identical draws: tables, figures and TensorBoard."""

import argparse
from pathlib import Path
from typing import Any

import torch
from study import Study

import mmhp
from mmhp.base.statistics import Estimate
from mmhp.experiment.summary import Row
from mmhp.learning.probe_network import ProbeNetwork
from mmhp.learning.scheme import LearnedProbe
from mmhp.report import curves, style, wording
from mmhp.report.tables import show, table

HERE = Path(__file__).parent
BASELINES = ["probe-subsampled", "probe-matched", "probe-hierarchical"]
SHIPPED_PROBES = (16, 32)
SNR_DB = "-10,-5,0,5,10,14,20,25,30"


def full_sweep(study: Study) -> None:
    names = ["hungarian", "learned", f"{HERE / 'unlearned.py'}:Unlearned", "swap-search"]
    run, times = study.run("sweep", names), study.milliseconds(names, 7)
    lines = [
        [
            row.scheme,
            row.observes,
            f"{row.rate:.2f}",
            f"{row.gain:+.2f}",
            f"{100 * row.gain_pct / run.summary[-1].gain_pct:.0f}",
            f"{time / times[0]:.1f}",
        ]
        for row, time in zip(run.summary, times, strict=True)
    ]
    headers = ["Scheme", "Observes", "Sum-rate", "Gain (%)", "Share of swap-search's gain (%)", "Time, × hungarian"]
    show(table("The paper's set-up at 14 dB", headers, lines, left=2))
    show(f"learned over unlearned: {run.result().gain('learned', over='unlearned')[0]:+.2f}%.")
    rates = run.result().sum_rate
    show(
        "learned is below hungarian on "
        f"{100 * float((rates['learned'] < rates['hungarian']).float().mean()):.1f}% of the draws."
    )


def elsewhere(study: Study, munich: dict[str, Any]) -> None:
    cases: dict[str, dict[str, Any]] = {
        "users": {"users": "4,8,12,24,32"},
        "snr": {"snr_db": "-10:10:30"},
        "antennas-64": {"antennas": 64},
        "antennas-256": {"antennas": 256},
        "paper-figures": {"preset": "paper-figures"},
        "munich": munich | {"snr_db": "-10,14,30"},
    }
    lines = [
        [name, row.observes, str(row.users), wording.point(row), f"{row.gain:+.2f}"]
        for name, settings in cases.items()
        for row in study.run(f"learned-{name}", ["hungarian", "learned"], **settings).summary
        if row.scheme == "learned"
    ]
    show(table("learned, away from the paper's point", ["Case", "Observes", "Users", "SNR", "Gain (%)"], lines, left=2))


def share(row: Row) -> Estimate:
    return Estimate(100 + row.gain_pct, row.gain_ci95)


def probing(study: Study, munich: dict[str, Any]) -> None:
    names = ["hungarian", "learned-probe", *BASELINES]
    by_snr = {q: study.run(f"probes-{q}", names, probes=q, snr_db=SNR_DB).summary for q in SHIPPED_PROBES}
    for q, rows in by_snr.items():
        moved = [
            study.run(f"probes-{q}-{name}", names, probes=q, **case).summary
            for name, case in (("paper-figures", {"preset": "paper-figures"}), ("munich", munich))
        ]
        groups = wording.by_scheme(rows)
        lines = [
            [name, wording.observed(own[0]), *(f"{share(row):.1f}" for row in [*own, *(some[place] for some in moved)])]
            for place, (name, own) in enumerate(groups.items())
            if place
        ]
        headers = ["Scheme", "Observes", *map(wording.point, groups["hungarian"]), "paper-figures", "Munich"]
        show(table(f"Q = {q}: sum-rate in % of hungarian's with a full sweep", headers, lines, left=2))
    with style.drawing(study.out / "probes_against_snr", (8, 3.2)) as figure:
        for axes, (q, rows) in zip(figure.subplots(1, 2, sharey=True), by_snr.items(), strict=True):
            handles = curves.plot(axes, rows, wording.level, share)
            axes.set(xlabel="SNR (dB)", ylabel="Sum-rate (% of hungarian)", title=f"{q} readings for each user")
            axes.label_outer()
        style.legend(figure, dict(zip(names, handles.values(), strict=True)), columns=5)
        figure.suptitle(curves.caption(rows[0], "16 users"), fontsize=9)
    others = {q: study.run(f"probes-{q}", ["hungarian", *BASELINES], probes=q).summary for q in (8, 24, 48, 64)}
    _against_measurements(
        study, [row for _, rows in sorted((by_snr | others).items()) for row in rows if row.snr_db == 14]
    )


def _against_measurements(study: Study, rows: list[Row]) -> None:
    rows = [rows[0], *(row for row in rows if row.scheme != "hungarian")]
    with style.drawing(study.out / "rate_against_measurements", (8, 3.2)) as figure:
        left, right = figure.subplots(1, 2, sharey=True)
        handles = curves.plot(left, rows, lambda row: row.readings or 0, lambda row: row.rate)
        curves.plot(right, rows, lambda row: row.transmissions or 0, lambda row: row.rate)
        for axes, label, most in (
            (left, "Readings taken by each user", 8),
            (right, "Beams transmitted, for all users", 10),
        ):
            axes.axhline(rows[0].sum_rate, color="0.6", linewidth=0.7, zorder=1)
            axes.set(xscale="log", xlabel=label)
            axes.set_xticks([2**n for n in range(3, most)], [str(2**n) for n in range(3, most)])
            axes.minorticks_off()
        left.set_ylabel(curves.SUM_RATE)
        style.legend(figure, dict(zip(wording.by_scheme(rows), handles.values(), strict=True)), columns=5)
        figure.suptitle(curves.caption(rows[0], "16 users", "14 dB"), fontsize=9)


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
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--munich", default=str(HERE.parent / "examples" / "munich_28ghz_subset.npy"), help="a Sionna RT pool"
    )
    study = Study(parser, "learned-comparison")
    munich = {"channels": study.arguments.munich, "layout": "sionna-rt"}
    full_sweep(study)
    elsewhere(study, munich)
    probing(study, munich)
    patterns(study)
    show(f"Figures are in {study.out}. TensorBoard: tensorboard --logdir {study.out}")


if __name__ == "__main__":
    main()
