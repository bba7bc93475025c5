"""Benchmarks and validation; not part of the installed package."""

import os

# ONNX Runtime, which ICLabel runs on, would otherwise report to its makers over the network.
os.environ["ORT_DISABLE_TELEMETRY"] = "1"
