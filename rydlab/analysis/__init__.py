"""From counts to spectra."""
