"""Glue for libraries that gimbax does not depend on, one to a file."""
