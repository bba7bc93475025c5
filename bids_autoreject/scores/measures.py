"""The measures that a score can take."""

from .measure import Measure
from .rhythms import BandPower, PeakFrequency, SignalToNoise
from .waves import HalfAreaLatency, MeanAmplitude, Peak, PeakLatency

MEASURES: dict[str, type[Measure]] = {
    "mean": MeanAmplitude,
    "peak": Peak,
    "peak-latency": PeakLatency,
    "half-area-latency": HalfAreaLatency,
    "power": BandPower,
    "peak-frequency": PeakFrequency,
    "snr": SignalToNoise,
}
"""The measures, by their names in the study file."""
