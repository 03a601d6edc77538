"""``python -m rinfer`` is the ``rinfer`` command."""

from rinfer.cli import main

raise SystemExit(main())
