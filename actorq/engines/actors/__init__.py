"""The actor engine: one Trio task a link. Begin with `tasks`."""
