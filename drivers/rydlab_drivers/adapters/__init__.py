"""Instruments that fill a role through other instruments, or through a lab's own functions."""
