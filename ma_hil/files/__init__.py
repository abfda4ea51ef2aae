"""Reading and writing users' files, and the units in them."""
