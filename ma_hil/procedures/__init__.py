"""What drives the loop: a search, a scan, and the drift checks within them."""
