"""Private: results to charts and pages."""
