"""From a file's bytes to rows of cells: delimited text, workbooks and CODESYS traces."""
