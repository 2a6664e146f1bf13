"""The reproduction beside what the paper published: tables, remarks and the overview figure."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from matplotlib.axes import Axes

from mmhp.experiment.results.rows import Row
from mmhp.experiment.running import reproduction as paper
from mmhp.experiment.running.two_ends import CASES, PublishedCase
from mmhp.report import curves, style, wording
from mmhp.report.summary_tables import curve_table
from mmhp.report.tables import Table

_PUBLISHED_ERROR = 0.6  # the 95% interval of a gain at the paper's 2,000 draws, in points
_THEIRS = "the authors' code"


def draw_overview(found: paper.Reproduction) -> None:
    """Draw the paper's two figures for each preset, and those of the papers on several streams."""
    for preset, runs in found.runs.items():
        with style.drawing(found.folder / "figures" / preset, (8, 3.3)) as figure:
            left, right = figure.subplots(1, 2)
            handles = curves.against(left, runs["snr"].summary, wording.LEVEL)
            curves.against(right, runs["users"].summary, "users", "rate_per_user")
            left.set_title(f"{runs['snr'].users[0]} users")
            right.set_title(f"SNR {paper.SNR_DB:g} dB")
            figure.suptitle(curves.caption(runs["snr"].summary[0], f"Preset '{preset}'"), fontsize=9)
            style.legend(figure, handles, columns=4)
    with style.drawing(found.folder / "figures" / paper.STREAMS, (8, 3.3)) as figure:
        handles = {}
        for axes, name in zip(figure.subplots(1, len(CASES)), CASES, strict=True):
            handles |= _draw_case(axes, CASES[name], found.stream_runs[name].summary)
        handles[_THEIRS] = handles.pop(_THEIRS)  # It goes last.
        style.legend(figure, handles, columns=4)


def _draw_case(axes: Axes, case: PublishedCase, rows: list[Row]) -> dict[str, Any]:
    """Our curves, and the points of the authors' code on them. It returns the legend's entries."""
    rows = [replace(row, relabelled=True) for row in rows]
    handles = curves.plot(axes, rows, lambda row: row.snr_db + case.offset_db, lambda row: row.rate)
    points = [point for of_a_scheme in case.theirs.values() for point in of_a_scheme.items()]
    [handles[_THEIRS]] = axes.plot(*zip(*points, strict=True), "+", color="#E4003A", markersize=11, zorder=6)
    axes.set(xlabel="SNR of the total power (dB)", ylabel="Sum-rate (bit/s/Hz)", title=case.title)
    axes.set_ylim(bottom=0)
    return handles


def streams_table(found: paper.Reproduction) -> Table:
    """Our sum-rates with several streams, beside those of the authors' code."""
    lines = [
        [CASES[name].title.partition(":")[0], row.scheme, str(total_db), f"{row.rate:.2f}", f"{theirs:.2f}"]
        for name, total_db, row, theirs in found.beside_authors()
    ]
    title = "Several streams: sum-rate in bit/s/Hz, ± 95% interval"
    return Table(title, ["Paper", "Scheme", "SNR (dB)", "mmhp", "Their code"], lines, left=2)


def describe(found: paper.Reproduction) -> Iterator[Table | str]:
    """The tables and sentences that set our results beside the published ones."""
    users = [f"U = {count}" for count in paper.USERS]
    observes = {}
    for preset, runs in found.runs.items():
        by_snr = wording.by_scheme(runs["snr"].summary)
        by_users = wording.by_scheme(runs["users"].summary)
        observes = {label: wording.observation(rows[0]) for label, rows in by_snr.items()}
        title = f"Preset '{preset}': sum-rate in bit/s/Hz, ± 95% interval, 16 users"
        yield curve_table(runs["snr"].summary, wording.LEVEL, title=title)
        lines = [
            [label, observes[label], *(f"{row.sum_rate / row.users:.2f}" for row in rows)]
            for label, rows in by_users.items()
        ]
        lines.append(["beam conflicts", "in two-stage", *(f"{row.conflict_pct:.0f}%" for row in by_users["two-stage"])])
        title = f"Preset '{preset}': rate per user in bit/s/Hz at 14 dB"
        yield Table(title, ["Scheme", "Observes", *users], lines, left=2)
    for title, times, digits in (
        ("here, batched", found.times, 3),
        (f"as published ({paper.PUBLISHED_HARDWARE})", paper.PUBLISHED_TIMES, 2),
    ):
        lines = [[label, observes[label], *(f"{time:.{digits}f}" for time in own)] for label, own in times.items()]
        yield Table(f"Running time in ms a draw, {title}", ["Scheme", "Observes", *users], lines, left=2)
    yield "The published times come from other hardware and software, so no speed-up follows from these two tables."
    lines = [
        [rival, observes[rival], *(f"{gains[rival]:.2f}" for gains in found.gains.values()), f"{published:.2f}"]
        for rival, published in paper.PUBLISHED_GAINS.items()
    ]
    same = [f"{gains[paper.SAME_STAGE]:.2f}" for gains in found.gains.values()]
    lines.append(["somp's beams, same MMSE", observes["somp"], *same, ""])
    title = "Gain of hungarian in % at 14 dB, 16 users, ± paired 95% interval"
    yield Table(title, ["Over", "Observes", *found.gains, "Published"], lines, left=2)
    yield from _differences(found)
    yield streams_table(found)


def _differences(found: paper.Reproduction) -> Iterator[str]:
    readings = {
        "paper": "'paper' takes the set-up as written (θ uniform; a roll-off of 0.8 is assumed).",
        "paper-figures": "'paper-figures' takes sin θ uniform and a sinc pulse: an inference, not the authors' word.",
    }
    yield f"What differs, allowing about ±{_PUBLISHED_ERROR} points for the published gains' own sampling error:"
    for preset, gains in found.gains.items():
        yield f"- {readings[preset]}"
        for rival, published in paper.PUBLISHED_GAINS.items():
            gain = gains[rival]
            gap = gain.value - published
            verdict = "beyond" if abs(gap) > math.hypot(gain.ci95, _PUBLISHED_ERROR) else "within"
            yield f"    Over {rival}: {gap:+.1f} points from the published, {verdict} sampling error."
