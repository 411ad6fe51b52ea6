"""Users' tables, as people and spreadsheets save them. It knows nothing of what a table is for.

A caller describes its kind of table as a `TableSpec` of `Role`s (`columns.py`), and calls `reader.read_table`:

1. `layout.py` finds the separator and the header;
2. `columns.py` finds each role's column, by its usual names, and reads a unit from the name;
3. `body.py` cuts the text below the header into rows, and knows each row's line;
4. `values.py` turns the fields into text, numbers (`numbers.py`) or seconds (`stamps.py`).

The result is a `Table` (`table.py`), whose `error` makes a message with the file and the line.
`coordinates.py` has the roles of x and y, which most tables need.
"""
