"""The paper's tables, calibration, and the demo."""
