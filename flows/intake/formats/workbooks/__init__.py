"""The cells of each kind of workbook, with their number formats.

Calamine gives no number format, and takes a formula never calculated for an empty cell. To find
those is to read every cell, which leaves it nothing to do. It also fills the rectangle around a
sheet's cells, so that one stray note costs gigabytes. Only for xls does a library keep all we need.
"""
