"""Private: charts, tables, number formats, CSV, JSON and templates. It knows no statistics."""
