"""Reading text: from bytes to lines, and from lines to the numbers of a table."""
