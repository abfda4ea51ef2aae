"""The one loop, what it observes, and how it is interrupted."""
