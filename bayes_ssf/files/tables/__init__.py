"""Text and workbooks to tables, and their columns to numbers and times."""
