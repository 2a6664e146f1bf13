"""The picture of one draw: which users want one beam, and how the assignment parts them."""

from pathlib import Path

import numpy as np

from mmhp.report import style

_REACH = 4  # codewords shown on each side of the contested one
_SCORE = "Interference-free rate (bit/s/Hz)"
_LINES = (("0", "-"), ("0.45", "--"), ("0.2", ":"), ("0.6", "-."))


def draw_conflict(scores: np.ndarray, wanted: np.ndarray, assigned: np.ndarray, title: str, path: Path) -> None:
    """``scores`` are [user, codeword]; ``wanted`` (two-stage) and ``assigned`` (hungarian) are [user]."""
    (count, size) = scores.shape
    looks = style.styles(["two-stage", "hungarian"])
    claims = np.bincount(wanted, minlength=size)
    contested = int(claims.argmax())
    filled = {"markerfacecolor": looks["hungarian"]["color"], "markersize": 4.5}
    marks = {
        "strongest beam (two-stage)": (wanted, looks["two-stage"] | {"markersize": 9}),
        "assigned beam (hungarian)": (assigned, looks["hungarian"] | filled),
    }
    with style.drawing(path, (8.4, 3.6)) as figure:
        whole, close = figure.subplots(1, 2, width_ratios=(3, 2))
        black = 1.6 * scores.max() or 1
        image = whole.imshow(
            scores, "Greys", aspect="auto", interpolation="nearest", vmin=0, vmax=black, origin="lower"
        )
        figure.colorbar(image, label=_SCORE, pad=0.02).ax.set_ylim(0, scores.max() or 1)
        handles = {}
        for name, (beams, look) in marks.items():
            [handles[name]] = whole.plot(beams, range(count), **look | {"linestyle": "none"})
        for beam in np.flatnonzero(claims > 1):
            handles["beam wanted by several users"] = whole.axvline(beam, color="#D55E00", linewidth=0.7, zorder=1)
        whole.set(xlabel="Codeword", ylabel="User", title=title)
        whole.grid(False)

        near = np.arange(max(0, contested - _REACH), min(size, contested + _REACH + 1))
        rivals = np.flatnonzero(wanted == contested)[: len(_LINES)]
        for user, (grey, dashes) in zip(rivals, _LINES, strict=False):
            outcome = f"user {user} gets {assigned[user]}"
            close.plot(near, scores[user, near], color=grey, linestyle=dashes, label=outcome)
            for beams, look in marks.values():
                if beams[user] in near:
                    close.plot(beams[user], scores[user, beams[user]], **look)
        heading = f"{claims[contested]} users want codeword {contested}"
        close.set_title(heading if claims[contested] > 1 else "No two users want one codeword")
        close.set(xlabel="Codeword", ylabel=_SCORE, ylim=(0, 1.35 * scores[rivals].max() or 1))
        close.legend(loc="upper center", ncols=2, columnspacing=1)
        for axes, axis in ((whole, "both"), (close, "x")):
            axes.locator_params(axis, integer=True)
        style.legend(figure, handles, columns=3)
