from riskometer.compiled.kernel import Indices as Positions  # MOVED

__all__ = ["Positions"]
