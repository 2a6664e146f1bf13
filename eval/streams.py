"""The tables and the figure of the page on several streams."""

import math
from typing import Any

from study import HERE, Study

import mmhp
from mmhp.base.spec import Spec
from mmhp.experiment.running.two_ends import CASES
from mmhp.report import style
from mmhp.report.tables import Table

STAGE = "mmse-whitened"
UMI: dict[str, Any] = {"preset": "umi", "user_antennas": 4, "combiner": "eigen"}
ON_LAYERS = ["hungarian", "phased-zf", "phase-refined"]
BEST = "phase-refined(ends=both)"
TOTAL_SNRS_DB = list(range(10, 51, 5))
SPLITS = {1: ("#0072B2", "o", "-"), 2: ("#D55E00", "s", "--"), 4: ("#009E73", "^", ":")}  # by the streams of a user
SITUATIONS: dict[str, dict[str, Any]] = {
    "UMi, 16 chains": UMI | {"rf_chains": 16},
    "Rayleigh, 16 chains": UMI | {"rf_chains": 16, "preset": "rayleigh"},
    "UMi, 4 chains, old pilots": UMI | {"rf_chains": 4, "speed_kmh": 3, "age_ms": 10, "pilot_age_ms": 10},
}


def designs(study: Study) -> None:
    """Every hybrid design, on the two papers' cases and on UMi. Each gets the better of two digital stages."""
    cases = {
        "Yu et al., 0 dB": CASES["yu"].settings | {"subcarriers": 1, "snr_db": 0},
        "Ni and Dong, 0 dB": CASES["ni-dong"].settings | {"subcarriers": 1, "snr_db": -CASES["ni-dong"].offset_db},
        "UMi, 14 dB": UMI | {"users": 8, "streams": 2},
    }
    hybrid = [*ON_LAYERS, "hybrid-bd", *(f"{name}(ends=both)" for name in ("somp", "pe-altmin", "mo-altmin")), BEST]
    names = [*hybrid, "fully-digital(ends=both)"]
    columns = []
    leads = []
    for title, settings in cases.items():
        settings = {key: value for key, value in settings.items() if key != "schemes"} | {"combiner": "eigen"}
        results = [study.run(f"{title} {stage}", [_with(names, stage)], **settings).result() for stage in (STAGE, "bd")]
        better = {name: _better(name, results) for name in names}
        rates = {name: float(result.sum_rate[name].mean()) for name, result in better.items()}
        rates["capacity(ends=both)"] = study.run(title, ["capacity(ends=both)"], **settings).summary[0].sum_rate
        second = max(hybrid[:-1], key=rates.__getitem__)
        leads.append(f"{better[BEST].gain(BEST, over=(better[second], second))[0]:+.2f}")
        columns.append(rates)
    lines = [[name, *(f"{rates[name]:.1f}" for rates in columns)] for name in columns[0]]
    lines.append(["Lead of phase-refined(ends=both) (%)", *leads])
    study.publish("streams", "designs", Table("", ["bit/s/Hz", *cases], lines))


def _with(names: list[str], stage: str) -> dict[str, str]:
    return {name: str(Spec.parse(name).with_option("precoder", stage)) for name in names}


def _better(name: str, results: list[mmhp.Result]) -> mmhp.Result:
    return max(results, key=lambda result: float(result.sum_rate[name].mean()))


def streams_or_users(study: Study) -> None:
    with study.figure("streams_or_users", (8, 2.9)) as figure:
        handles = {}
        for axes, (title, settings) in zip(figure.subplots(1, 3), SITUATIONS.items(), strict=True):
            for streams, (colour, marker, dashes) in SPLITS.items():
                users = settings["rf_chains"] // streams
                snr_db = [total - 10 * math.log10(users) for total in TOTAL_SNRS_DB]
                sizes = {"users": users, "streams": streams, "snr_db": snr_db, "precoder": STAGE}
                rows = study.run(f"{title} {streams}", ["phased-zf"], **settings | sizes).summary
                look = {"color": colour, "marker": marker, "linestyle": dashes, "markersize": 3}
                rates = [row.sum_rate for row in rows]
                label = f"{streams} stream{'s' * (streams > 1)} for each user"
                handles[label] = axes.errorbar(TOTAL_SNRS_DB, rates, [row.ci95 for row in rows], **look)
            axes.set(xlabel="SNR of the total power (dB)", title=title)
            axes.set_ylim(bottom=0)
        figure.axes[0].set_ylabel("Sum-rate (bit/s/Hz)")
        style.legend(figure, handles)


def network(study: Study) -> None:
    folder = study.out / "two-ended"
    mmhp.train(HERE.parent / "examples" / "two_ended.yaml", folder, overwrite=True)
    example = f"{HERE.parent / 'examples' / 'two_ended.py'}:TwoEnded"
    schemes = {"TwoEnded": f"{folder}(network={example})"}
    rivals = ["pe-altmin(ends=both)", BEST]
    settings = {key: value for key, value in CASES["yu"].settings.items() if key != "schemes"}
    run = study.run("network", [*rivals, schemes], subcarriers=1, snr_db=0, baseline=rivals[0], **settings)
    lines = [[row.scheme, f"{row.sum_rate:.2f}", f"{row.gain:+.2f}", f"{row.select_ms:.1f}"] for row in run.summary]
    lines[0][2] = ""
    study.publish("streams", "network", Table("", ["Scheme", "bit/s/Hz", "Gain (%)", "ms a draw"], lines))


if __name__ == "__main__":
    PARTS = {"designs": designs, "users": streams_or_users, "network": network}
    main_study = Study(__doc__, "streams", draws=200, parts=list(PARTS))
    for part in main_study.parts:
        PARTS[part](main_study)
