"""Stage and radio drivers, and the platform that joins them."""

import ma_hil  # noqa: F401 (it lets the old names of our modules import)
