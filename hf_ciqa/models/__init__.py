"""The four methods. This folder imports nothing else from the package, so it travels to the Hub as remote code."""
