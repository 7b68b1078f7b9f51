"""Run folders, other people's tables, and exports."""
