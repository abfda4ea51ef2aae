"""Simulated channels, measured-map replay, virtual devices and the benchmark."""
