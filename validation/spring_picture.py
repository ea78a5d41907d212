"""Draw docs/spring.png, the README's picture: `python validation/spring_picture.py`."""

from pathlib import Path

from matplotlib.figure import Figure

import safecheck
from safecheck.plots import plot_bounds, plot_paths

ROOT = Path(__file__).parents[1]


def main() -> None:
    model = safecheck.load(ROOT / "examples" / "spring.safe.toml")
    first, second = safecheck.check(model)
    figure = Figure((9, 3), layout="constrained")
    axes = figure.subplot_mosaic([["paths", "first"], ["paths", "second"]])
    plot_paths(model, ax=axes["paths"]).set_title("Paths until they touch a wall", loc="left", fontsize="medium")
    plot_bounds(first, axes["first"])
    plot_bounds(second, axes["second"])
    figure.savefig(ROOT / "docs" / "spring.png", dpi=110)


if __name__ == "__main__":
    main()
