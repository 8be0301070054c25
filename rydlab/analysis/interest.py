"""Forwards to `spectroscopy.interest`."""

from .spectroscopy.interest import SHARE_OF_STRONGEST, places_of_interest, top_near  # noqa: F401
