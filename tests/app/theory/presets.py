"""The presets that stand for the paper's figures."""

PAPER_PRESETS = ["dimer", "dimer-disorder", "dimer-jitter", "trimer-disorder", "trimer-l", "trimer-linear"]
