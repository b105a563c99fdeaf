"""Draw the manual's pictures of the models: python docs/figures/draw.py [NAME ...].

They illustrate the equations with invented numbers, and show no data.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.linalg import expm

import tagbayes as tb
from tagbayes.reporting.style import GREY, colour

BLUE, RED, GREEN, PINK = map(colour, range(4))
STYLE = {
    "font.size": 11,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 11,
    "legend.frameon": False,
    "lines.linewidth": 2,
    "figure.constrained_layout.use": True,
}


def panels(columns, height=3.0):
    """Return the axes of a figure that is as wide as the page."""
    return plt.subplots(1, columns, figsize=(7.5, height))[1]


def diagram(height):
    """Return blank axes, on which x and y run from 0 to 1."""
    ax = panels(1, height)
    ax.set(xlim=(0, 1), ylim=(0, 1))
    ax.axis("off")
    return ax


def box(ax, x, y, text, edge=BLUE):
    """Draw some text in a frame, and return it for `arrow`."""
    frame = {"boxstyle": "round,pad=0.5", "facecolor": "white", "edgecolor": edge, "linewidth": 1.5}
    return ax.text(x, y, text, ha="center", va="center", bbox=frame)


def arrow(ax, start, end, bend=0.0, **style):
    """Join two boxes."""
    ends = {"patchA": start.get_bbox_patch(), "patchB": end.get_bbox_patch()}
    shape = {"arrowstyle": "-|>", "color": GREY, "connectionstyle": f"arc3,rad={bend}"}
    ax.annotate("", end.get_position(), start.get_position(), arrowprops=shape | ends | style)


def concepts():
    """Draw two stocks that give the same returns."""
    left, right = panels(2)
    years, names = np.arange(6), ["Stock A\n80% reported", "Stock B\n40% reported"]
    M, F, reporting = np.array([0.4, 0.2]), np.array([0.2, 0.4]), [0.8, 0.4]
    left.bar_label(left.bar(names, M, 0.6, color=GREEN), fmt="M = %g", label_type="center", c="w")
    left.bar_label(left.bar(names, F, 0.6, M, color=PINK), fmt="F = %g", label_type="center")
    left.set(ylabel="Mortality per year", title="Two different stocks")
    for k, style in enumerate([{"ls": "-", "c": BLUE}, {"ls": "", "marker": "o", "c": RED}]):
        Z = M[k] + F[k]
        returns = 1000 * reporting[k] * F[k] / Z * -np.expm1(-Z) * np.exp(-Z * years)
        right.plot(years + 1, returns, label=names[k][:7], **style)
    right.set(xlabel="Year at liberty", ylabel="Returns from 1,000 tags", title="The same returns")
    right.legend()


def attrition():
    """Draw a fish's growth through the classes, above its returns."""
    top, bottom = plt.subplots(2, figsize=(7.5, 4.6), sharex=True)[1]
    t, edges = np.linspace(0, 2.5, 1001), [50, 65]
    length = tb.VonBertalanffy(Linf=80, K=0.7).grow(30, years=t)
    size = np.digitize(length, edges)
    M = np.array([2.5, 0.6, 1.2])
    returns = 3000 * np.exp(-np.cumsum(M[size] + 0.4) * t[1])
    for s in range(3):
        top.plot(t[size == s], length[size == s], c=colour(s))
        top.text(2.5, [38, 55, 78][s], f"Class {s + 1}: M = {M[s]}", c=colour(s), ha="right")
        bottom.semilogy(t[(size == s) & (t > 0.25)], returns[(size == s) & (t > 0.25)], c=colour(s))
    for edge in edges:
        top.axhline(edge, c=GREY, lw=0.8, ls=":")
    bottom.axvspan(0, 0.25, color="0.9")
    bottom.text(0.125, 120, "Mixing", rotation=90, ha="center", c=GREY)
    bottom.text(1.05, 330, "The slope is F + M + shedding\nin the class that the fish are in")
    top.set(ylabel="Length (cm)", ylim=(28, 86))
    bottom.set(xlabel="Years at liberty", ylabel="Returns (log scale)", xlim=(0, 2.5))


def brownie():
    """Draw overlapping releases that share each year's F."""
    ax, F = panels(1, 3.4), np.array([0.2, 0.2, 0.2, 0.6, 0.2, 0.2, 0.2])
    Z, years = F + 0.3, np.arange(1, 8)
    for k in range(4):
        returns = 500 * np.exp(Z[k:] - Z[k:].cumsum()) * F[k:] / Z[k:] * -np.expm1(-Z[k:])
        ax.semilogy(years[k:], returns, "o-", c=colour(k), label=f"Released in year {k + 1}")
    ax.axvspan(3.5, 4.5, color="0.9")
    ax.text(4, 3, "Heavy\nfishing", ha="center", c=GREY)
    ax.set(xlabel="Calendar year", ylabel="Returns (log scale)")
    ax.legend(loc="lower left")


def cohort():
    """Draw a cohort worked back under three values of M, and the broken stick."""
    left, right = panels(2, 3.2)
    ages = np.arange(9)
    caught = 1000 * np.exp(-0.8 * ages) * 0.5 * -np.expm1(-0.8)
    for k, (M, word) in enumerate([(0.6, "too high"), (0.4, "right"), (0.2, "too low")]):
        alive = [(caught[a:] * np.exp(M * (ages[a:] - a + 0.5))).sum() for a in ages]
        left.plot(ages, alive, c=[RED, BLUE, GREEN][k], label=f"M {word}")
    left.plot(0, 1000, "ko", label="Fish released")
    left.bar(ages + 0.5, caught, color="0.8", label="Catch")
    left.set(xlabel="Years since release", ylabel="Tagged fish")
    left.legend()
    for sex, adult, shade in (("Females", 0.9, PINK), ("Males", 0.55, BLUE)):
        right.plot([0, 1.25, 3.25, 6.5, 9], [2, 0.4, 0.4, adult, adult], c=shade)
        right.text(9, adult + 0.05, f"{sex}, $M_A$", ha="right", c=shade)
    right.set_xticks([0, 1.25, 3.25, 6.5], ["0", "$a_c$", "$a_1$", "$a_2$"])
    right.set_yticks([0, 0.4, 2], ["0", "$M_c$", "$M_0$"])
    right.set(xlabel="Age", ylabel="M")


def integrated():
    """Draw the steps of a period, and the data that inform each."""
    ax, x = diagram(3.2), [0.11, 0.37, 0.63, 0.89]
    steps = [
        "Recruit\nto each region",
        "Move\namong regions",
        "Die, or\nare caught",
        "Grow\none age older",
    ]
    data = [
        "Length samples\nand indices",
        "Where tags\ncome back",
        "Catch, effort and\nwhen tags return",
        "Length samples\nand otoliths",
    ]
    boxes = [box(ax, x[k], 0.58, step) for k, step in enumerate(steps)]
    for k in range(4):
        arrow(ax, box(ax, x[k], 0.14, data[k], GREEN), boxes[k], linestyle=":")
        arrow(ax, boxes[k], boxes[(k + 1) % 4], bend=0.3 * (k == 3))
    ax.text(0.5, 0.88, "Next period", ha="center", c=GREY)


def catch_curve():
    """Draw three catch curves, and their slopes against effort."""
    left, right = panels(2)
    ages = np.arange(7)
    for k, effort in enumerate([1, 3, 5]):
        Z = 0.4 + 0.1 * effort
        catch = 1000 * np.exp(-Z * (ages - 2)) * np.minimum(1, 6.0 ** (ages - 2))
        left.semilogy(ages[:2], catch[:2], "o", c=colour(k), mfc="white")
        left.semilogy(ages[2:], catch[2:], "o-", c=colour(k), label=f"Z = {Z:.1f}")
        right.plot(effort, Z, "o", c=colour(k), ms=9, zorder=3)
    left.set(xlabel="Age", ylabel="Catch (log scale)")
    left.legend(loc="lower center")
    right.plot([0, 6], [0.4, 1], c=GREY)
    right.annotate("M", (0, 0.4), (0.8, 0.2), arrowprops={"arrowstyle": "->"})
    right.set(xlabel="Fishing effort", ylabel="Z per year", xlim=(0, 6), ylim=(0, 1.05))


def experiments():
    """Draw what each of the three experiments sees."""
    growth, shedding, seeding = panels(3, 2.8)
    rng, t = np.random.default_rng(1), np.linspace(0, 5, 60)
    grown = -np.expm1(-0.4 * t)
    growth.plot(t, rng.normal(35, 3, 60) * grown + rng.normal(0, 1, 60), ".", c=GREY)
    growth.plot(t, 35 * grown, c=BLUE)
    growth.set(title="Growth", xlabel="Years at liberty", ylabel="Increment (cm)")
    Q = 0.93 * np.exp(-0.15 * t)
    shedding.plot(t[3::6], rng.binomial(80, Q / (2 - Q))[3::6] / 80, "o", c=GREY, ms=4)
    shedding.plot(t, Q / (2 - Q), c=BLUE)
    shedding.set(title="Shedding", xlabel="Years at liberty", ylabel="Share with two tags")
    seeding.bar(list("ABCDE"), [0.45, 0.7, 0.55, 0.8, 0.5], color="0.75")
    seeding.axhline(0.6, c=BLUE)
    seeding.set(title="Seeding", xlabel="Port", ylabel="Share reported")
    shedding.set_ylim(seeding.set_ylim(0, 1))


def growth():
    """Draw length at age, and growth at length, on each curve."""
    left, right = panels(2, 3.2)
    curves = {
        "von Bertalanffy": tb.VonBertalanffy(Linf=100, K=0.35),
        "Gompertz": tb.Gompertz(Linf=100, K=0.55),
        "Richards, b = -1": tb.Richards(Linf=100, K=0.75, growth_shape=-1),
        "Two stanzas": tb.TwoStanza(Linf=100, K1=0.15, K2=0.5, stanza_length=45, stanza_width=4),
    }
    t = np.linspace(0, 14, 400)
    for k, (name, curve) in enumerate(curves.items()):
        length = curve.grow(10, years=t)
        left.plot(t, length, c=colour(k), label=name)
        right.plot(length, np.gradient(length, t), c=colour(k))
    left.set(xlabel="Years from a length of 10 cm", ylabel="Length (cm)")
    right.set(xlabel="Length (cm)", ylabel="Growth (cm a year)")
    left.legend()


def sport():
    """Draw what can become of a tagged fish."""
    ax = diagram(3.3)
    fish = box(ax, 0.12, 0.5, "A tagged fish\nat liberty")
    ends = [
        ("$M$", "It dies naturally, unseen", GREY),
        ("$F$", "It is kept, with its tag", RED),
        ("$F_r$", "It is let go without its tag.\nA share $\\delta$ die", GREEN),
        (
            "$F_t$",
            "It is let go with its tag on. A share\n$\\delta$ die, and the rest stay at liberty",
            GREEN,
        ),
    ]
    for y, (rate, text, edge) in zip([0.92, 0.69, 0.42, 0.12], ends, strict=True):
        label = box(ax, 0.4, y, rate, "white")
        arrow(ax, fish, label, arrowstyle="-")
        arrow(ax, label, box(ax, 0.75, y, text, edge))


def movement():
    """Draw three regions, and the returns from a release in one of them."""
    left, right = panels(2)
    left.set(xlim=(0, 1), ylim=(0, 1), title="Fish move among regions")
    left.axis("off")
    names, F, shades = ["East", "Middle", "West"], np.array([0.9, 0.35, 0.08]), [BLUE, RED, GREEN]
    rates = np.array([[0, 0.6, 0.1], [0.25, 0, 0.5], [0, 0.15, 0]])
    places = zip([(0.85, 0.2), (0.5, 0.8), (0.15, 0.2)], names, F, shades, strict=True)
    boxes = [box(left, *at, f"{name}\nF = {f:g}", shade) for at, name, f, shade in places]
    for a, b in zip(*np.nonzero(rates), strict=True):
        arrow(left, boxes[a], boxes[b], 0.2, linewidth=0.5 + 5 * rates[a, b])
    years, A = np.linspace(0, 4, 81), rates - np.diag(rates.sum(axis=1) + F + 0.4)
    returns = 1000 * F * np.array([expm(A * t)[0] for t in years]) / 4
    for name, shade, line in zip(names, shades, returns.T, strict=True):
        right.plot(years, line, color=shade, label=name)
    right.set(xlabel="Years at liberty", ylabel="Caught in a quarter", yscale="log")
    right.set(ylim=(0.5, 300), title="From 1,000 released in the east")
    right.legend()


FIGURES = [
    concepts,
    attrition,
    brownie,
    movement,
    cohort,
    integrated,
    catch_curve,
    experiments,
    growth,
    sport,
]

if __name__ == "__main__":
    for draw in FIGURES:
        name = draw.__name__.replace("_", "-")
        if name in sys.argv[1:] or not sys.argv[1:]:
            with plt.rc_context(STYLE):
                draw()
                plt.savefig(Path(__file__).with_name(f"{name}.png"), dpi=130)
            plt.close()
