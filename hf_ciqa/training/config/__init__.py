"""The settings' schema, their parsing, and the defaults of `learn` and `adapt`."""
