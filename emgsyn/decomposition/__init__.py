"""Motor units: offline calibration, online spike detection and unit quality."""
