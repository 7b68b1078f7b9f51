"""The loop, with its experiments, its limits and its guardian."""
