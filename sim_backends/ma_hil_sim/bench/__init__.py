"""The benchmark: the figures of the paper, the share tables, and any measured map."""
