"""The workbook that another party can check and change with no Emberline."""
