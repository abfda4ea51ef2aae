"""Several optimizers, tried again and again under the same conditions."""
