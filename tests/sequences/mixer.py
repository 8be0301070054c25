"""A converter, a mixer with a sideband filter, and a multiplier, from their textbook formulas."""

import numpy as np


def mixed_down(samples, rate_mhz, intermediate_mhz, sideband, multiplier=1, start_us=0.0):
    """Times in µs, and A·e^{+iφ} of the output A·cos(ωt − φ) in units of full scale, from 16-bit samples.

    With `sideband=None`, the two channels go into a modulator that makes I·cos(ωt) − Q·sin(ωt).
    """
    volts, length = samples / 32767, samples.shape[1]
    times_us = (np.arange(length) + 0.5) / rate_mhz - start_us
    if sideband is None:
        return times_us, _multiplied(volts[0] - 1j * volts[1], multiplier)
    frequencies_mhz = np.fft.fftfreq(2 * length, 1 / rate_mhz)
    held = np.sinc(frequencies_mhz / rate_mhz) / np.sinc(intermediate_mhz / rate_mhz)
    # Times cos(ω_LO·t), a component e^{iωt} comes out at ω_LO + ω. The filter keeps one sign of ω.
    sign = 1 if sideband == "upper" else -1
    kept = np.fft.ifft(2 * (sign * frequencies_mhz > 0) * held * np.fft.fft(volts[0], 2 * length))[:length]
    envelope = kept * np.exp(-2j * np.pi * sign * intermediate_mhz * times_us)
    return times_us, _multiplied(envelope.conj(), multiplier)


def _multiplied(envelope, multiplier):
    return np.abs(envelope) * np.exp(1j * multiplier * np.angle(envelope))
