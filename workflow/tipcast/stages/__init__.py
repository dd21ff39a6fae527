"""Entry points of the workflow's rules. Each reads files, calls the library and writes."""
