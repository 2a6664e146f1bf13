"""Which hardware for my bandwidth? Writes docs/hardware.md's tables and its three figures."""

import argparse
import math

import torch
from study import Study

import mmhp
from mmhp.base import statistics
from mmhp.engine.setup import Setup
from mmhp.link.arrays import with_delays
from mmhp.link.band import Band
from mmhp.report import curves, style, wording
from mmhp.report.quantities import QUANTITIES
from mmhp.report.summary_tables import curve_table
from mmhp.report.tables import table

CARRIER_HZ, BANDWIDTH_HZ = 28e9, 1.76e9
BANDWIDTHS_HZ = [0.1e9, 0.4e9, 0.8e9, BANDWIDTH_HZ, 3e9]
DELAYS = (2, 4, 16)
ASSIGNING = ["hungarian", *(f"delay-phase(delays={count})" for count in DELAYS)]
OPTIMISING = ["delay-phase(delays=4, steer=path)", "phase-refined", "phase-refined(subarrays=true)", "fully-digital"]
NETWORKS = {"learned": "hungarian", "learned-sweep": "hungarian", "learned-steering": "interpolated"}
NETWORKS |= {"learned-probe": "probe-matched", "learned-probe-steering": "probe-steering"}


def beam(study: Study) -> None:
    """One codeword at about 45°, and a path from exactly there."""
    band, book, count = Band(CARRIER_HZ, BANDWIDTH_HZ), mmhp.Codebook.dft(128), 256
    model = mmhp.GeometricChannel(128, 1, count, 1, 1, 1.0, carrier_hz=CARRIER_HZ, bandwidth_hz=BANDWIDTH_HZ)
    one, chosen = torch.ones(1, 1, dtype=torch.float64), torch.tensor([109])
    h = model.from_paths(one, 0 * one, one * math.asin(219 / 128 - 1))
    offsets, looks = band.offsets_hz(count, h.device), style.styles(ASSIGNING)
    with style.drawing(study.out / "beam_gain", (4.8, 2.9)) as figure:
        axes, handles = figure.subplots(), {}
        for label, delays in zip(ASSIGNING, (1, *DELAYS), strict=True):
            parts = mmhp.Delays(delays).codewords(chosen, Setup(count, 1, 128, 1, book, band=band), h.dtype)
            gain_db = 20 * (h @ with_delays(*parts, offsets)).abs().flatten().log10()
            name = f"{delays} delays" if delays > 1 else "phase shifters alone"
            [handles[name]] = axes.plot(
                offsets.sort().values / 1e9, gain_db[offsets.argsort()], markevery=32, **looks[label]
            )
        axes.set(
            xlabel="Frequency from the carrier (GHz)",
            ylabel="Gain at 45° (dB)",
            ylim=(-10, 23),
            title="128 antennas at 28 GHz",
        )
        style.legend(figure, handles)


def bandwidth(study: Study) -> None:
    run = study.run("bandwidth", ASSIGNING + OPTIMISING, carrier_hz=CARRIER_HZ, bandwidth_hz=BANDWIDTHS_HZ)
    with style.drawing(study.out / "rate_against_bandwidth", (5.6, 3.6)) as figure:
        curves.compose(figure, run.summary, "bandwidth_hz", "sum_rate")
    study.show(curve_table(run.summary, "bandwidth_hz"), curve_table(run.summary, "bandwidth_hz", "energy_efficiency"))
    with style.drawing(study.out / "rate_against_energy", (7.2, 3.2)) as figure:
        for axes, width in zip(figure.subplots(1, 2, sharey=True), (BANDWIDTHS_HZ[0], BANDWIDTH_HZ), strict=True):
            rows = [row for row in run.summary if row.bandwidth_hz == width]
            handles = curves.plot(axes, rows, lambda row: row.energy_efficiency or 0, lambda row: row.rate)
            axes.set(
                xlabel=QUANTITIES["energy_efficiency"].label,
                ylabel=QUANTITIES["sum_rate"].label,
                xlim=(0, 12),
                ylim=(0, 120),
            )
            axes.set_title(wording.told(rows[0], "bandwidth_hz"))
            axes.label_outer()
        for line in (line for axes in figure.axes for line in axes.lines):
            line.set_linestyle("none")
        style.legend(figure, dict(zip(ASSIGNING + OPTIMISING, handles.values(), strict=True)))
        figure.suptitle(curves.caption(rows[0], "28 GHz", "16 users", "14 dB"), fontsize=9)


def squint(study: Study) -> None:
    carriers, names = [60e9, CARRIER_HZ], list(dict.fromkeys([*NETWORKS, *NETWORKS.values()]))
    plain = study.run("plain", names).result()
    run = study.run("squint", names + ASSIGNING[2:], carrier_hz=carriers, bandwidth_hz=BANDWIDTH_HZ)
    results, headers = [run.result(carrier_hz=carrier) for carrier in carriers], ["60 GHz", "28 GHz"]
    lines = [
        [name, *(f"{statistics.gain(own.sum_rate[name][0], plain.sum_rate['hungarian'][0]):+.1f}" for own in results)]
        for name in [ASSIGNING[0], *ASSIGNING[2:]]
    ]
    study.show(table("At 1.76 GHz of bandwidth, against hungarian without squint (%)", ["Scheme", *headers], lines))
    lines = [[*pair, *(f"{own.gain(*pair)[0]:+.1f}" for own in (plain, *results))] for pair in NETWORKS.items()]
    study.show(
        table("The shipped networks' gain (%) over their rivals", ["Network", "Rival", "No squint", *headers], lines, 2)
    )


if __name__ == "__main__":
    main_study = Study(argparse.ArgumentParser(description=__doc__), "hardware", draws=300)
    for step in (beam, bandwidth, squint):
        step(main_study)
