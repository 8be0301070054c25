"""Watch a spectrum grow from a script, and stop the run once it is good enough: python live_plot.py"""

import numpy as np
from matplotlib import pyplot

import rydlab

WANTED_SNR = 50

pyplot.ion()
figure, axes = pyplot.subplots(layout="constrained")
axes.set(xlabel=r"$f_\tau$ (MHz)", ylabel=r"$f_{t^\prime}$ (MHz)")
image = axes.imshow([[0]], origin="lower")
figure.colorbar(image, label="|S| (µs²)")
control = rydlab.RunControl()


def show(run: rydlab.Run) -> None:
    """Called after each commit. The next block waits for it, so it should be quick."""
    if not run.blocks:
        return
    spectrum = np.abs(run.spectrum("rephasing")[0])
    snr = float(spectrum.max() / run.spectrum_error("rephasing")[0])
    extent = [float(spectrum[axis][end]) for axis in ("f_tau_mhz", "f_t_prime_mhz") for end in (0, -1)]
    image.set(data=spectrum.values.T, extent=extent, clim=(0, float(spectrum.max())))
    axes.set_title(f"{run.progress:.0%} of the shots, SNR {snr:.0f}")
    figure.canvas.draw_idle()
    figure.canvas.flush_events()
    if snr >= WANTED_SNR:
        control.stop()


run = rydlab.acquire("dimer", on_update=show, control=control, pace_s=10)
print(run)
run.plot(run.path.with_suffix(".png"))
