"""Read prices and positions from text files and workbooks, just as people save them.

Start in `reading`, whose `read_series` takes a file through these steps:

1. Bytes become a `Grid` of text cells. `source` opens the file, `binary` reads archives, workbooks and
   Parquet, and `text` finds the encoding and the separator.
2. The grid becomes a `FileTable` of named columns. `layout` finds the header and the first row of data,
   and `rows` mends or refuses the rows that do not line up with the rest.
3. One column is chosen as the series, in `columns`.
4. Its rows get their dates. `date_column` finds the dates, `date_spellings` parses each cell, and `dates`
   settles what only the whole column can tell, such as whether the day or the month comes first.
5. Its cells become numbers, in `numerals`.
6. `related_columns` adds the open, high and low, and the splits and payouts that other columns show.

Every step draws on `options` (what the user has stated), `grid` (cells and the limits on size), `words`
(what headers and month names mean) and `messages` (the phrases of notes and errors).

A step that infers something or leaves a row out says so by appending a sentence to the list `notes`, which
is passed all the way down. A step that finds two possible readings raises an `InputError` that names the
option to settle it. Its message starts in lower case, because the file's name is put in front.

The small counts and shares in these modules are rules of thumb about how files look, not estimates.
Changing one changes which files are read.
"""
