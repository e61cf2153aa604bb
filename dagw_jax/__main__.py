"""`python -m dagw_jax` is the `dagw` command."""

from dagw_jax.cli.main import main

raise SystemExit(main())
