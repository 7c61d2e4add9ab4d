"""The subcommands. Each module defines `command`, and imports what is slow only inside it."""
