from .vendors.sr400 import MAX_IONS_PER_SHOT, sr400_limits

__all__ = ["MAX_IONS_PER_SHOT", "sr400_limits"]
