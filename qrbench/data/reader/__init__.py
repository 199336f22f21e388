"""The one reader for users' files: delimited text, gzip, xlsx and Parquet, as people save them.

`unpacking` gets from a file to text, `layout` finds its delimiter and header, `table` parses it, and
`columns` decides what each column is. What is detected goes into a list of notices for the user.
"""
