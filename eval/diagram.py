"""The diagram of the link, with the class to extend at each step."""

from study import Study

# Each step: its name, what it does, the class to extend, and the flag that picks it.
STEPS = [
    ("Channel", "paths or rays,\nand their age", "any tensor", "--preset\n--channels"),
    ("Combiner", "several antennas\nto one", "", "--user-antennas\n--combiner"),
    ("Sweep", "a reading for\neach beam", "", "--noisy-sweep\n--history"),
    ("Estimator", "readings to\na channel", "Estimator", "--estimator"),
    ("Report", "that channel\nto a few bits", "Feedback", "--feedback"),
    ("Scheme", "chooses the\nanalog beams", "Scheme,\nNetwork", "--schemes"),
    ("Hardware", "forms\nthose beams", "PhaseShifters,\nDelays", "--phase-bits"),
    ("Digital", "separates\nthe users", "Scheme.\ndesign_digital", "--precoder\n--pilots"),
    ("Measures", "rates on the\ntrue channel", "", ""),
]
# The first and the last step of each side of the link, and its colour.
SIDES = {"At each user": (1, 4, "#E5F0F8"), "At the base station": (5, 7, "#FDF0E1")}

if __name__ == "__main__":
    with Study(__doc__, "diagram").figure("link", (10.6, 2.1)) as figure:
        axes = figure.subplots()
        for title, (first, last, colour) in SIDES.items():
            axes.axvspan(first - 0.49, last + 0.49, color=colour, linewidth=0)
            axes.text((first + last) / 2, 0.93, title, ha="center", va="center", style="italic")
        for at, (name, job, extended, flags) in enumerate(STEPS):
            box = {"boxstyle": "round,pad=0.35", "facecolor": "white", "edgecolor": "0.3"}
            axes.text(at, 0.75, name, ha="center", va="center", fontweight="bold", bbox=box)
            axes.text(at, 0.54, job, ha="center", va="center", fontsize=8)
            axes.text(at, 0.31, extended, ha="center", va="center", fontsize=8, family="monospace", color="#B2182B")
            axes.text(at, 0.1, flags, ha="center", va="center", fontsize=8, family="monospace")
            if at:
                arrow = {"arrowstyle": "->", "shrinkA": 0, "shrinkB": 0}
                axes.annotate("", (at - 0.39, 0.75), (at - 0.61, 0.75), arrowprops=arrow)
        axes.text(-0.55, 0.31, "Extend", ha="right", va="center", color="#B2182B")
        axes.text(-0.55, 0.1, "Pick", ha="right", va="center")
        axes.set(xlim=(-1, len(STEPS) - 0.55), ylim=(0, 1))
        axes.set_axis_off()
