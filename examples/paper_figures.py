"""Redraw each kind of figure in the paper: python examples/paper_figures.py [FOLDER] [--quick] [--pdf]

K. Mukherjee, H. P. Goswami, S. Whitlock, S. Wüster and A. Eisfeld, "Two-dimensional spectroscopy of Rydberg gases".
docs/paper.md shows the results.
"""

import argparse
import tempfile
from pathlib import Path

import matplotlib as mpl
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import AsinhNorm
from matplotlib.figure import Figure
from PIL import Image

import rydlab
from rydlab import theory

# The paper's drive wherever it counts no atoms. The presets have 16 MHz.
WEAK_DRIVE = {"pulses.rabi_mhz": 4}
F_TAU, F_T_PRIME = r"$f_\tau$ (MHz)", r"$f_{t^\prime}$ (MHz)"
BLUE, ORANGE, GREEN = "#0072b2", "#d55e00", "#009e73"
WIDTH_INCHES = 7.2
STYLE = {
    "font.size": 8,
    "axes.titlesize": 8.5,
    "axes.titlelocation": "left",
    "legend.frameon": False,
    "figure.constrained_layout.w_pad": 0.1,
}


def sequence_figure(load):
    figure, panels = new_figure("aaaa;bcde", 3.7)
    axes, shape = panels["a"], load("dimer").trains([0]).shape
    centres_us, time_us = np.array([0, 0.24, 0.40, 0.72]), np.linspace(-0.06, 0.8, 2000)
    for number, centre_us in enumerate(centres_us, 1):
        axes.fill_between(time_us, shape.envelope(time_us - centre_us), color=BLUE, linewidth=0)
        axes.text(centre_us - 0.012, 0.17, rf"$\varphi_{number}$", ha="right")
    for name, start_us, end_us in zip((r"$\tau$", "$T$", r"$t^\prime$"), centres_us[:-1], centres_us[1:], strict=True):
        axes.annotate("", (start_us, 0.31), (end_us, 0.31), arrowprops={"arrowstyle": "<->", "linewidth": 0.7})
        axes.text((start_us + end_us) / 2, 0.33, name, ha="center")
    counted_us = centres_us[-1] + shape.duration_us / 2
    axes.axvline(counted_us, color=ORANGE, linewidth=1)
    axes.text(counted_us + 0.008, 0.2, "count p atoms", color=ORANGE, rotation=90, va="center")
    axes.set(title="Pulse sequence", xlabel="time (µs)", ylabel="envelope", xlim=time_us[[0, -1]], ylim=(0, 0.4))
    for key, name, title in (("b", "dimer", "Dimer"), ("c", "trimer-linear", "Linear"), ("d", "trimer-l", "L-shaped")):
        draw_atoms(panels[key], load(name), title, centre_um=(11, 5), reach_um=14)
    panels["b"].legend(loc="upper left", handletextpad=0)
    disordered = load("dimer-disorder")
    draw_atoms(panels["e"], disordered, "Disordered site", centre_um=(0, 0), reach_um=2)
    placings_um = np.concatenate([disordered.arrangement(k).environment_um for k in range(60)])
    panels["e"].scatter(*placings_um.T[:2], s=9, color=GREEN, alpha=0.15, linewidths=0)
    return figure


def dimer_figure(load):
    figure, panels = new_figure("ab", 2.9)
    plane = rydlab.simulate(load("dimer", WEAK_DRIVE)).spectrum()[0]
    draw_magnitude(panels["a"], plane, "Dimer: magnitude")
    phase = np.angle(plane.values)
    bar = draw_map(panels["b"], plane, phase, "Dimer: phase", r"arg $S$", cmap="twilight", vmin=-np.pi, vmax=np.pi)
    bar.set_ticks([-np.pi, 0, np.pi], labels=["−π", "0", "π"])
    return figure


def trimers_figure(load):
    figure, panels = new_figure("ab", 2.9)
    for axes, name, title in (
        (panels["a"], "trimer-linear", "Linear trimer"),
        (panels["b"], "trimer-l", "L-shaped trimer"),
    ):
        draw_magnitude(axes, rydlab.simulate(load(name, WEAK_DRIVE)).spectrum()[0], title)
        for line in theory.levels(name, max_p=1).transitions:
            axes.axvline(line.frequency_mhz + line.shift_mhz, color="white", linewidth=0.4, linestyle=":")
    return figure


def disorder_figure(load):
    figure, panels = new_figure("aabb;cdef", 4.5, height_ratios=(2.4, 1))
    for keys, name, title in (("acd", "dimer-disorder", "Dimer"), ("bef", "trimer-disorder", "L-shaped trimer")):
        spectrum, frequencies, rates = (panels[key] for key in keys)
        experiment = load(name, WEAK_DRIVE)
        plane = rydlab.simulate(experiment).spectrum()[0]
        draw_magnitude(spectrum, plane, f"{title}, {experiment.realisations:,} realisations")
        statistics = theory.transition_statistics(experiment)
        brightest = statistics.sel(upper=statistics["dipole_mhz"].mean("realisation").idxmax())
        frequencies.hist(brightest["frequency_mhz"], 30, color=BLUE)
        frequencies.set(title="Brightest line", xlabel="frequency (MHz)", ylabel="realisations")
        frequencies.locator_params("x", nbins=3, steps=[1, 3, 5, 10])
        rates.hist(1000 * brightest["width_mhz"], 30, color=ORANGE)
        rates.set(title="Brightest line", xlabel="dephasing rate (kHz)")
    return figure


def counts_figure(load):
    figure, panels = new_figure("ab", 2.9)
    experiment = load("dimer")
    run, analytic = dry_run(experiment), theory.perturbative(experiment)
    draw_counts(panels["a"], panels["b"], run, r"Dimer, $10^5$ shots a point", {"perturbative": analytic})
    return figure


def jitter_figure(load):
    figure, panels = new_figure("ab", 2.9)
    run, still = dry_run(load("dimer-jitter")), rydlab.simulate(load("dimer"))
    draw_counts(panels["a"], panels["b"], run, "Dimer, 0.2 µm of jitter", {"exact, no jitter": still})
    return figure


def uncycled_figure(load):
    figure, panels = new_figure("a", 2.9)
    figure.set_figwidth(WIDTH_INCHES / 2)
    draw_magnitude(panels["a"], rydlab.simulate(load("dimer", WEAK_DRIVE)).uncycled_spectrum(0)[0], "Dimer, uncycled")
    return figure


def perturbative_figure(load):
    figure, panels = new_figure("ab;cd", 5.6)
    experiment = load("dimer", WEAK_DRIVE)
    exact, analytic = rydlab.simulate(experiment), theory.perturbative(experiment)
    planes = exact.spectrum()[0], analytic.spectrum()[0]
    top = float(abs(planes[0]).max())
    lower, upper = (line for line in theory.levels(experiment).transitions if line.dipole_mhz > 1)
    for key, axis, line in (("a", "f_tau_mhz", lower), ("b", "f_t_prime_mhz", lower), ("c", "f_t_prime_mhz", upper)):
        cuts = [abs(plane).interp({axis: line.frequency_mhz + line.shift_mhz}) / top for plane in planes]
        draw_cut(panels[key], cuts[0], "master equation", color=ORANGE)
        draw_cut(panels[key], cuts[1], "perturbative", color=BLUE, linestyle="--")
        panels[key].set(ylabel=r"$|S|$ / exact maximum", ylim=(0, 1.08))
    panels["a"].legend(loc="upper left")
    difference = 100 * abs(planes[0] - planes[1]).values / top
    draw_map(panels["d"], planes[0], difference, "Difference", r"$|\Delta S|$ (% of maximum)", cmap="magma", vmin=0)
    return figure


FIGURES = {
    "sequence": sequence_figure,
    "dimer": dimer_figure,
    "trimers": trimers_figure,
    "disorder": disorder_figure,
    "counts": counts_figure,
    "jitter": jitter_figure,
    "uncycled": uncycled_figure,
    "perturbative": perturbative_figure,
}


def dry_run(experiment):
    with tempfile.TemporaryDirectory() as folder:
        return rydlab.acquire(experiment, Path(folder) / "run.h5", seed=1, progress=False)


def new_figure(mosaic, height_inches, **options):
    figure = Figure((WIDTH_INCHES, height_inches), layout="constrained")
    return figure, figure.subplot_mosaic(mosaic, **options)


def draw_atoms(axes, experiment, title, centre_um, reach_um):
    atoms = experiment.arrangement()
    axes.scatter(*atoms.aggregate_um.T[:2], s=22, color=BLUE, linewidths=0, label="aggregate")
    axes.scatter(*atoms.environment_um.T[:2], s=9, color=GREEN, linewidths=0, label="environment")
    along = "xyz"[np.argmax(experiment.aggregate.axis)]
    axes.text(0.96, 0.04, f"axis along {along}", transform=axes.transAxes, ha="right", color="0.35")
    xlim, ylim = np.add.outer(centre_um, (-reach_um, reach_um))
    axes.set(title=title, xlabel="x (µm)", ylabel="y (µm)", xlim=xlim, ylim=ylim, aspect="equal")


def draw_map(axes, plane, values, title, label, **colours):
    """Returns the colour bar."""
    axes.set(title=title, xlabel=F_TAU, ylabel=F_T_PRIME, xlim=(-6, 6), ylim=(-6, 6), aspect="equal")
    mesh = axes.pcolormesh(plane["f_tau_mhz"], plane["f_t_prime_mhz"], values.T, rasterized=True, **colours)
    return axes.figure.colorbar(mesh, cax=axes.inset_axes((1.04, 0, 0.05, 1)), label=label)


def draw_magnitude(axes, plane, title):
    """On an arcsinh scale, which brings out weak peaks."""
    relative = (abs(plane) / abs(plane).max()).values
    bar = draw_map(axes, plane, relative, title, r"$|S|$ / maximum", norm=AsinhNorm(0.08, 0, 1))
    bar.set_ticks([0, 0.05, 0.1, 0.2, 0.5, 1], labels=["0", "0.05", "0.1", "0.2", "0.5", "1"])
    bar.minorticks_off()
    axes.axline((0, 0), slope=1, color="white", linewidth=0.4, alpha=0.5)


def draw_cut(axes, cut, label, **style):
    (along,) = cut.dims
    fixed, symbol = ("f_t_prime_mhz", r"f_{t^\prime}") if along == "f_tau_mhz" else ("f_tau_mhz", r"f_\tau")
    axes.plot(cut[along], cut, label=label, **{"linewidth": 1.1} | style)
    axes.set(title=f"Cut at ${symbol} = {float(cut[fixed]):.2f}$ MHz", xlim=(-6, 6))
    axes.set_xlabel(F_TAU if along == "f_tau_mhz" else F_T_PRIME)


def draw_counts(map_axes, cut_axes, run, title, others):
    """A run's spectrum, and a cut through its strongest peak beside the exact one and `others`."""
    draw_magnitude(map_axes, run.spectrum()[0], title)
    f_tau_mhz = run.peaks()[0].f_tau_mhz
    map_axes.axvline(f_tau_mhz, color="white", linewidth=0.5, linestyle="--")
    styles = (
        {"color": ORANGE, "linestyle": "none", "marker": "o", "markersize": 2},
        {"color": "black", "linewidth": 0.7},
        {"color": BLUE, "linestyle": "--"},
    )
    results = {"counted": run, "exact": rydlab.simulate(run.experiment)} | others
    for (label, result), style in zip(results.items(), styles, strict=True):
        draw_cut(cut_axes, 1000 * abs(result.spectrum()[0]).interp(f_tau_mhz=f_tau_mhz), label, **style)
    cut_axes.set(ylabel=r"$|S|$ ($10^{-3}$ µs²)", ylim=(0, None))
    cut_axes.legend(loc="upper left")


def letter_panels(figure):
    if len(figure.axes) > 1:
        for letter, axes in zip("abcdef", figure.axes, strict=False):
            axes.set_title(f"({letter}) {axes.get_title('left')}")


def save_with_palette(figure, path, dpi):
    """256 colours keep the file small."""
    figure.set_dpi(dpi)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba()).view(np.uint32)[..., 0]
    colours, colour_of_pixel, counts = np.unique(pixels, return_inverse=True, return_counts=True)
    # Weighted by their full area, backgrounds would take the palette and leave the peaks flat.
    weights = np.ceil(np.sqrt(counts)).astype(int)
    swatches = np.repeat(colours.view(np.uint8).reshape(1, -1, 4)[..., :3], weights, axis=1)
    reduced = Image.fromarray(swatches).quantize(256)
    image = Image.fromarray(np.asarray(reduced)[0, weights.cumsum() - 1][colour_of_pixel.reshape(pixels.shape)])
    image.putpalette(reduced.getpalette())
    image.save(path, optimize=True)


def main(arguments=None):
    parser = argparse.ArgumentParser(description="Redraw each kind of figure in the paper.")
    parser.add_argument("folder", nargs="?", type=Path, default=Path("paper-figures"), help="default: paper-figures")
    parser.add_argument("--quick", action="store_true", help="a rough draft: 16 x 16 delays and 8 realisations")
    parser.add_argument("--pdf", action="store_true", help="write PDF files in place of PNG files")
    options = parser.parse_args(arguments)
    try:
        options.folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"{options.folder} cannot be used as a folder: {error.strerror}")

    def load(name, changes=None):
        experiment = rydlab.load_experiment(name, changes)
        if not options.quick:
            return experiment
        fewer = {"scan.tau_us.count": 16, "scan.t_prime_us.count": 16, "scan.passes": 1}
        return experiment.with_changes(fewer | ({"disorder.realisations": 8} if experiment.disorder else {}))

    with mpl.rc_context(STYLE):
        for name, draw in FIGURES.items():
            figure = draw(load)
            letter_panels(figure)
            path = options.folder / f"paper-{name}.{'pdf' if options.pdf else 'png'}"
            if options.pdf:
                figure.savefig(path, dpi=300)
            else:
                save_with_palette(figure, path, dpi=70 if options.quick else 170)
            print(path, flush=True)


if __name__ == "__main__":
    main()
