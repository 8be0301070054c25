from .vendors.awg5208_memory import STEPS_PER_POINT

__all__ = ["STEPS_PER_POINT"]
