"""Every job that a user can start, whole: open, check, log, conduct and sum up."""
