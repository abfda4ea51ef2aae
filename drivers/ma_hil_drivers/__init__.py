"""Stage and radio drivers, and the platform that joins them."""
