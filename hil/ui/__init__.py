"""The workbench: a web server, and the pages in `static`. It only translates, as the other ways in do."""
