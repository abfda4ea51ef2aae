"""What a map says about the channel."""
