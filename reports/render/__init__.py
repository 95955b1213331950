"""One module a medium: page and notebook, workbook, CSV, charts. None knows a subject."""
