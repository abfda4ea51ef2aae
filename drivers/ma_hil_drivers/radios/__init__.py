"""Receivers and transmitters, and the sounder that turns their samples into measurements."""
