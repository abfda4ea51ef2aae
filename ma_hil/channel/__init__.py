"""The radio channel, free of I/O: plane waves, objectives and pilots."""
