"""Tables as people keep them: the rows of a CSV file or a workbook, and the numbers in their cells."""
