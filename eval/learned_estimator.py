"""The estimator ``learned`` against wiener on one sweep, and against ar on a history, on many channels."""

import math
import warnings
from typing import Any

from study import Study

import mmhp
from mmhp.base.atomic import write_text
from mmhp.experiment.results.rows import to_csv
from mmhp.leaderboard import cases, suite
from mmhp.report.heat import heat_map

SNR_DB = [0, 14]
CASES: dict[str, dict[str, Any]] = {
    "umi": {"preset": "umi"},
    "8 × 16": {"preset": "umi", "array": "8x16"},
    "drift 10°": {"preset": "umi", "drift_deg": 10},
    "drift 40°": {"preset": "umi", "drift_deg": 40},
    "paper": {"preset": "paper"},
    "cdl-c": {"preset": "cdl-c"},
    **{f"{name}†": {"preset": name} for name in ("inh", "cdl-b", "cdl-e")},
    "Munich†": cases.CASES["munich"].settings,
}
HISTORY = {"speed_kmh": 3, "age_ms": 5, "history": 8, "period_ms": 5}


def compare(study: Study, name: str, rival: str, **settings: Any) -> list[dict[str, Any]]:
    schemes = {each: f"phased-zf(estimator={each})" for each in (rival, "learned")}
    conditions = {"snr_db": SNR_DB, "noisy_sweep": True, "precoder": suite.STAGE, "baseline": rival}
    rows = study.run(f"{name} {rival}", [schemes], **conditions, **settings).summary
    return [
        {"channel": name, "rival": rival, "snr_db": own.snr_db, "nmse_db": own.nmse_db, "rival_nmse_db": other.nmse_db}
        | {"gain_pct": own.gain_pct, "gain_ci95": own.gain_ci95}
        for other, own in zip(rows[: len(SNR_DB)], rows[len(SNR_DB) :], strict=True)
    ]


def main() -> None:
    study = Study(__doc__, "learned-estimator", 96)
    lines = []
    warnings.simplefilter("ignore", mmhp.MmhpWarning)
    for name, settings in CASES.items():
        if "drift_deg" not in settings:  # one fresh sweep has no drift
            lines += compare(study, name, "wiener", **settings)
        if "channels" not in settings:  # the file has no motion
            lines += compare(study, name, "ar", **settings, **HISTORY)
    rounded = [{key: round(one, 3) if isinstance(one, float) else one for key, one in line.items()} for line in lines]
    write_text(study.out / "learned_estimator.csv", to_csv(rounded))
    study.publish_figure(study.out / "learned_estimator.csv")

    found = {(line["rival"], line["snr_db"], line["channel"]): line for line in lines}
    rows = [(rival, snr) for rival in ("wiener", "ar") for snr in SNR_DB]
    panels = {
        "NMSE below the rival's (dB)": (lambda line: line["rival_nmse_db"] - line["nmse_db"], 2),
        "Sum-rate over the rival's (%)": (lambda line: line["gain_pct"], 5),
    }
    with study.figure("learned_estimator", (8, 3.2)) as figure:
        for axes, (title, (value, reach)) in zip(figure.subplots(2), panels.items(), strict=True):
            cells = [
                [value(found[*row, name]) if (*row, name) in found else math.nan for name in CASES] for row in rows
            ]
            heat_map(axes, cells, [f"{rival}, {snr} dB" for rival, snr in rows], list(CASES), reach)
            axes.set_title(title, loc="left", fontweight="bold")


if __name__ == "__main__":
    main()
