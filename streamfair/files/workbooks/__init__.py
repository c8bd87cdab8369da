"""From an `.xlsx` file to a grid of text: `workbook` picks the sheet, and `worksheet` reads it."""
