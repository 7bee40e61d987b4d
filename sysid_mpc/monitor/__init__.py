"""How a controller has done on its plant, and whether its model still fits."""
