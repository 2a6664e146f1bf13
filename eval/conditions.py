"""The tables on arrays, age and feedback."""

from collections.abc import Mapping, Sequence
from typing import Any

from study import Study

from mmhp.base.defaults import SWEEP_POWERS
from mmhp.base.spec import Spec
from mmhp.experiment.results.rows import Row
from mmhp.leaderboard import suite
from mmhp.leaderboard.cases import CASES, DRAWS
from mmhp.report import wording
from mmhp.report.tables import Table

STAGE = {"precoder": suite.STAGE}
WALKING: dict[str, Any] = {"preset": "umi", "speed_kmh": 3}
FIT = "pe-altmin(start=hungarian, rounds=5, feedback={})"
REPORTED = {
    "hungarian": "hungarian",
    "hungarian on rsrp(beams=2)": "hungarian(feedback=rsrp(beams=2))",
    "interpolated on rsrp": "interpolated(feedback=rsrp)",
    "pe-altmin on type2": FIT.format("type2"),
    **{f"pe-altmin on sparse(bits={bits})": FIT.format(f"sparse(bits={bits})") for bits in (53, 105, 209)},
    "pe-altmin with no limit": FIT.format("none"),
}


def gains(columns: Mapping[str, Sequence[Row]], bits: bool = False) -> Table:
    """The sum-rate of ``hungarian`` and each other scheme's gain over it, in a column for each case.

    ``bits`` adds a column with each scheme's feedback bits. A note has the widest interval of the gains.
    """
    lines = []
    for rows in zip(*columns.values(), strict=True):
        is_reference = rows[0].scheme == "hungarian"
        line = ["hungarian (bit/s/Hz)" if is_reference else rows[0].scheme]
        if bits:
            line.append(str(rows[0].feedback_bits or ""))
        line += [f"{row.sum_rate:.1f}" if is_reference else f"{row.gain_pct:+.1f}" for row in rows]
        lines.append(line)
    widest = max(row.gain_ci95 for rows in columns.values() for row in rows)
    headers = ["Scheme", "Bits"] if bits else ["Scheme"]
    return Table("", [*headers, *columns], lines, notes=[f"The gains' 95% intervals are ±{widest:.1f} or less."])


def along(rows: Sequence[Row], key: str) -> dict[str, list[Row]]:
    return {f"{wording.value(some[0], key):g} ms": some for some in wording.slices(rows, key)}


def compare_arrays(study: Study) -> None:
    budget = {"snr_db": None, "tx_power_dbm": 33, "noise_figure_db": 10}
    panel = {"array": "8x16"}
    cases: dict[str, dict[str, Any]] = {
        "One row": {},
        "and 33 dBm": budget,
        "and upright": budget | {"upright": True},
        "and 8 × 16": budget | panel | {"upright": True},
        "and two polarisations": budget | panel | {"upright": True, "polarizations": 2},
    }
    schemes = ["hungarian", "interpolated", "phased-zf", "phase-refined"]
    found = {name: study.run(name, schemes, preset="umi", **more, **STAGE).summary for name, more in cases.items()}
    study.publish("conditions", "arrays", gains(found))


def compare_panels(study: Study) -> None:
    """The deployed panel, with the settings that give the rivals their full strength."""
    panel: dict[str, Any] = {"preset": "umi", "array": "8x16", "upright": True, "snr_db": None, "noise_figure_db": 10}
    schemes = ["hungarian", "probe-steering", "interpolated", "learned-steering(weights=broad)", "phase-refined"]
    pairs = panel | STAGE | {"polarizations": 2, "tx_power_dbm": 33}
    runs = {
        f"{count} co-phases": study.run(f"{count} co-phases", schemes, co_phases=count, **pairs) for count in (2, 4)
    }
    study.publish("conditions", "co-phases", gains({name: run.summary for name, run in runs.items()}))

    raw = ["phased-zf", "phase-refined"]
    schemes = ["hungarian", *raw, *(f"{name}(estimator=wiener)" for name in raw)]
    weak = panel | STAGE | {"tx_power_dbm": 23, "noisy_sweep": True}
    runs = {power: study.run(power, schemes, sweep_power=power, **weak) for power in SWEEP_POWERS}
    study.publish("conditions", "sweep-power", gains({name: run.summary for name, run in runs.items()}))


def compare_reports(study: Study) -> None:
    cases = {CASES[name].title: {"preset": name} for name in ("paper", "umi")}
    found = {name: study.run(f"reports {name}", [REPORTED], **more, **STAGE).summary for name, more in cases.items()}
    old = WALKING | STAGE | {"age_ms": 10, "noisy_sweep": True, "history": 8, "period_ms": 5}
    predicted = {label: str(Spec.parse(spec).with_option("estimator", "ar")) for label, spec in REPORTED.items()}
    for name, drift_deg in {"UMi, predicted": 0, "with drift": 10}.items():
        found[name] = study.run(name, [predicted | {"hungarian": "hungarian"}], drift_deg=drift_deg, **old).summary
    study.publish("feedback", "reports", gains(found, bits=True))


def compare_ages(study: Study) -> None:
    schemes = ["hungarian", "learned-steering(weights=broad)", "phase-refined"]
    ageing = study.run("age", schemes, age_ms=[0, 2, 5, 10, 20], **WALKING, **STAGE).summary
    study.publish("conditions", "age", gains(along(ageing, "age_ms")))
    ages = {"age_ms": 5, "pilot_age_ms": [0, 0.5, 1, 5]}
    pilots = study.run("pilots", ["hungarian", "phased-zf"], **ages, **WALKING, **STAGE).summary
    study.publish("conditions", "pilots", gains(along(pilots, "pilot_age_ms")))


def main() -> None:
    parts = {"arrays": compare_arrays, "panels": compare_panels, "age": compare_ages, "reports": compare_reports}
    study = Study(__doc__, "conditions", DRAWS, list(parts))
    for name in study.parts:
        parts[name](study)


if __name__ == "__main__":
    main()
