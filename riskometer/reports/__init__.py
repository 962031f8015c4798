"""Private: the standalone reports, whose parts the site reuses."""
