"""A plant in words, tables and a block diagram, for the terminal, the page and the workbook."""
