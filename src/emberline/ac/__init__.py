"""The AC check: how much load a plan's grid must shed once voltages, reactive power and losses count."""
