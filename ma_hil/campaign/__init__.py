"""Campaign files: writing, reading, resuming, summarising and exporting."""
