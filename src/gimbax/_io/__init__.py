"""Reading sensor logs, and reading and writing files of attitudes."""
