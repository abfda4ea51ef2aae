"""Serial stages. Machine coordinates stay in here; the positioner speaks in the rig's frame."""
