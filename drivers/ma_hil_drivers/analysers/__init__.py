"""Vector network analysers as the instrument of a rig."""
