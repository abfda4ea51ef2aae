"""Simulated channels, measured-map replay, virtual devices and the benchmark."""

import ma_hil  # noqa: F401 (it lets the old names of our modules import)
