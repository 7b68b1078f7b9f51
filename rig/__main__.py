"""`python -m rig`, for when the `rig` command is not on the path."""

from rig.cli.main import main

raise SystemExit(main())
