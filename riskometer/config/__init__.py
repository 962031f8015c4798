"""Private: the keys of riskometer.toml, and how the file is read."""
