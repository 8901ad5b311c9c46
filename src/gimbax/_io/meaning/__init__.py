"""From named columns to readings: which column is which sensor, and its unit, sign and clock."""
