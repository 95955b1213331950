"""The cells of each kind of workbook, with their number formats.

Calamine (python-calamine 0.12) cannot stand in. It gives no number format, so "12 k€" is 12, and it
takes a formula that was never calculated for an empty cell. To find those is to read every cell,
which leaves it nothing to do. It also fills the rectangle around a sheet's cells and copies each
shared text, so a workbook of 60 kB can take gigabytes. Only for xls does a library do it all.
"""
