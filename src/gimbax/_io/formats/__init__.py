"""From bytes to named columns, with a file for each format."""
