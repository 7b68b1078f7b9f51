"""A bench put together, real or virtual."""
