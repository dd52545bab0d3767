"""A fleet's stock in words and tables, for the terminal, the page and the workbook."""
