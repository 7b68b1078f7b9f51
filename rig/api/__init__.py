"""What the public functions do: each joins files, benches and analysis for one task."""
