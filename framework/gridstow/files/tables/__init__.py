"""Tables from text files and workbooks, however they were saved."""
