"""Reading spreadsheets: their cells, numbers, dates and clocks."""
