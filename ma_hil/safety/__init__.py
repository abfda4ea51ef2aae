"""The guard, and all that moves only through it."""
