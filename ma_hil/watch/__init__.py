"""A local page that follows a campaign, and its buttons."""
