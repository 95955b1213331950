"""The cells of each kind of workbook, with their number formats.

Libraries that return columns drop what decides a figure: whether a cell is a number or text, is
shown as a percentage or in thousands, is an error, or is a formula never calculated. Only for xls
is there one that keeps all that.
"""
