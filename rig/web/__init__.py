"""The live dashboard. It runs in a process of its own, so that it can never hold up the loop."""
