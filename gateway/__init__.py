"""The gateway, in rooms that each import only those below them. See docs/architecture.md."""
