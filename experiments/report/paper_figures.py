"""The paper's Figures 1 to 4, with the true gaps beside its measures."""

from matplotlib.figure import Figure

from experiments.report.canvas import Canvas, save
from experiments.report.empirical import figure3_runs, longest
from experiments.report.tables import Experiment
from ropex.plots.conventions import COLOURS
from ropex.problems.traffic import LINK_ROUTE, equilibrium

_NODES = {1: (0, 0), 2: (1, 0.6), 3: (1, -0.6), 4: (2.4, 0.6), 5: (2.4, -0.6)}
_LINKS = {1: (2, 4), 2: (3, 5), 3: (1, 2), 4: (1, 3), 5: (2, 5), 6: (3, 4), 7: (2, 3)}
_TRUE = ("optimality_gap", "feasibility_gap")


def figure1() -> None:
    figure = Figure(figsize=(6.5, 3.4), layout="constrained")
    axes = figure.subplots()
    for (link, ends), flow in zip(_LINKS.items(), LINK_ROUTE @ equilibrium(1)[:6], strict=True):
        (x0, y0), (x1, y1) = (_NODES[node] for node in ends)
        arrow = {"arrowstyle": "-|>", "lw": 0.8 + flow / 50, "color": COLOURS[0], "shrinkA": 15, "shrinkB": 17}
        axes.annotate("", (x1, y1), (x0, y0), arrowprops=arrow | {"mutation_scale": 16})
        along = 0.72 if link in (5, 6) else 0.5
        box = {"boxstyle": "round", "fc": "white", "ec": "0.8"}
        place = x0 + along * (x1 - x0), y0 + along * (y1 - y0)
        axes.text(*place, f"link {link}: {flow:g}", ha="center", va="center", bbox=box)
    for node, place in _NODES.items():
        axes.scatter(*place, s=650, color="white", edgecolor="black", zorder=3)
        axes.text(*place, str(node), ha="center", va="center", fontsize=12, zorder=4)
    axes.set(xlim=(-0.2, 2.6), ylim=(-0.8, 0.8), title="200 trips from 1 to 4, and 220 from 1 to 5")
    axes.axis("off")
    save(figure, "figure1")


def figure2(experiment: Experiment) -> None:
    curve, canvas = experiment.curve(longest(experiment)), Canvas(2, 4)
    for row, x in zip(canvas.panels, ("iteration", "seconds"), strict=True):
        for axes, y in zip(row, ("average_change", "phi", *_TRUE), strict=True):
            canvas.curve(axes, curve, x, y, "average")
            if f"{y}_last" in curve:
                last = canvas.unsigned(axes, curve[f"{y}_last"])
                canvas.line(axes, curve[x], last, "last iterate", 1, linestyle="--", linewidth=0.9)
    canvas.save("figure2")


def figure3(experiment: Experiment) -> None:
    runs, canvas = figure3_runs(experiment), Canvas(3, 4)
    exponents = list(runs["problem.n_a"].unique())
    for row, (steps, part) in zip(canvas.panels, runs.groupby("steps", sort=False), strict=True):
        row[0].set_title(steps.capitalize(), loc="left", fontweight="bold")
        for axes, y in zip(row, ("average_change", "phi", *_TRUE), strict=True):
            for _, run in part.sort_values(["problem.n_a", "run"]).iterrows():
                curve, ours = experiment.curve(run), run["method"] == "ropex"
                name = f"{'R-OpEx' if ours else 'IR-EG'}, n_a = {run['problem.n_a']:g}"
                colour, dashes = exponents.index(run["problem.n_a"]), "-" if ours else "--"
                canvas.line(axes, curve["oracle_calls_inner"], curve[y], name, colour, linestyle=dashes, linewidth=1)
            canvas.name(axes, "oracle_calls_inner", y, part.get(f"{y}_kind", ()))
    canvas.save("figure3", legend_columns=5)


def figure4(experiment: Experiment) -> None:
    canvas = Canvas(2, 4)
    for row, x in zip(canvas.panels, ("iteration", "seconds"), strict=True):
        for axes, y in zip(row, ("objective_excess", "saddle_residual", *_TRUE), strict=True):
            for scripts, part in experiment.runs.groupby(experiment.runs["constants.D_X"].notna()):
                for colour, (_, run) in enumerate(part.iterrows()):
                    name = run["policy"] + (", the scripts' constants" if scripts else "")
                    canvas.curve(axes, experiment.curve(run), x, y, name, colour, linestyle=":" if scripts else "-")
    canvas.save("figure4")
