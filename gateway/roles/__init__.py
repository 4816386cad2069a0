"""The three things that a process can be: `devices`, `processors` and `api`."""
