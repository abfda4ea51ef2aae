"""Pilot signal processing, free of I/O: where the users' tones lie, and what they tell."""
