"""`python -m gridpact.runs` is the `gridpact` command."""

from gridpact.runs.cli import main

main()
