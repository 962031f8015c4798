"""Private: files, feeds, calendars, price checks, and prices to losses."""
