"""A comparison on disk, and what it found."""
