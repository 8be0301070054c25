"""The master-equation core, simulated instruments and wire-protocol emulators."""
