"""The tables and the figures of the page on the near field."""

import math
from typing import Any

from study import Study

import mmhp
from mmhp.report import wording
from mmhp.report.publish import publish
from mmhp.report.tables import Table

SCHEMES = ["hungarian", "polar=hungarian(codebook=polar)", "two-phase", "focused", "learned-focusing"]
NEAR: dict[str, Any] = {"antennas": 256, "near_field": True, "nearest_m": 4, "precoder": "mmse-whitened"}
DISTANCES_M = [5, 10, 20, 40, 80, 1000]
# None of these was met in training or validation.
KEPT_OUT: dict[str, dict[str, Any]] = {
    "3 m": {"distance_m": 3, "nearest_m": 3},
    "15 m": {"distance_m": 15},
    "192 antennas, 5 m": {"antennas": 192, "distance_m": 5},
    "384 antennas, 10 m": {"antennas": 384, "distance_m": 10, "nearest_m": 8},
    "A noisy sweep at −5 dB, 10 m": {"distance_m": 10, "noisy_sweep": True, "snr_db": -5},
    "A noisy sweep at 25 dB, 10 m": {"distance_m": 10, "noisy_sweep": True, "snr_db": 25},
    "Squint of 1 GHz, 10 m": {"distance_m": 10, "carrier_hz": 28e9, "bandwidth_hz": 1e9},
    "clustered, 10 m": {"distance_m": 10, "preset": "clustered"},
}


def by_distance(study: Study) -> None:
    run = study.run("distance", SCHEMES, distance_m=DISTANCES_M, coherence_symbols=10_000, **NEAR)
    groups = wording.by_scheme(run.summary, "distance_m")
    lines = [["hungarian (bit/s/Hz)", "256", *(f"{row.sum_rate:.1f}" for row in groups.pop("hungarian"))]]
    for label, rows in groups.items():
        lines.append([label, str(rows[0].transmissions), *(f"{row.gain_pct:+.1f}" for row in rows)])
    note = f"The gains' 95% intervals are ±{max(row.gain_ci95 for row in run.summary):.1f} or less."
    headers = ["Scheme", "Beams", *(f"{distance} m" for distance in DISTANCES_M)]
    study.publish("near-field", "gains", Table("", headers, lines, notes=[note]))
    publish([str(run.folder)], study.out, y=["net_sum_rate"], sizes=["two-column"])
    study.publish_figure(study.out / "net_sum_rate_vs_distance_m_two_column.png")

    few = study.run("focus", ["hungarian", "learned-focusing"], users=4, distance_m=5, max_distance_m=20, **NEAR)
    publish([str(few.folder)], study.out, y=["focus"], sizes=["two-column"])
    study.publish_figure(study.out / "beam_focus_two_column.png")


def kept_out(study: Study) -> None:
    lines = []
    widest = 0.0
    for name, changes in KEPT_OUT.items():
        rows = study.run(name, ["hungarian", "focused", "learned-focusing"], **NEAR | changes).summary[1:]
        lines.append([name, *(f"{row.gain_pct:+.1f}" for row in rows)])
        widest = max(widest, *(row.gain_ci95 for row in rows))
    note = f"The 95% intervals are ±{widest:.1f} or less."
    study.publish("near-field", "kept-out", Table("", ["Gain (%)", "focused", "learned-focusing"], lines, notes=[note]))


def one_user(study: Study) -> None:
    """A line of sight at 5 to 9.83 m and 100 GHz, with an SNR of 31 dB for a perfect beam."""
    sizes: dict[str, Any] = {"antennas": 256, "users": 1, "subcarriers": 1, "paths": 1, "taps": 1, "path_loss": 1.0}
    model = mmhp.GeometricChannel(
        **sizes, angles="uniform-sine", carrier_hz=100e9, near_field=True, distance_m=(5, 9.83)
    )
    gain, delay, angle = model.draw_paths(10 * study.draws)
    distance = model.draw_distances(10 * study.draws)
    theirs = {"phased-zf": 10.30, "hungarian(codebook=polar)": 9.85, "two-phase": 9.85, "hungarian": 8.01}
    columns = []
    for widest in (1, 0.1):
        channel = model.from_paths(gain.sgn(), delay, (widest * angle.sin()).asin(), distance=distance)
        result = mmhp.evaluate(channel, list(theirs), 31 - 10 * math.log10(256), carrier_hz=100e9, nearest_m=3)
        columns.append([f"{row.sum_rate:.2f}" for row in result.summary()])
    lines = [[name, *ours, f"{rate:.2f}"] for (name, rate), *ours in zip(theirs.items(), *columns, strict=True)]
    study.publish(
        "near-field", "one-user", Table("", ["bit/s/Hz", "All directions", "Ahead", "The public code"], lines)
    )


if __name__ == "__main__":
    PARTS = {"distance": by_distance, "kept-out": kept_out, "one-user": one_user}
    main_study = Study(__doc__, "near-field", draws=200, parts=list(PARTS))
    for part in main_study.parts:
        PARTS[part](main_study)
