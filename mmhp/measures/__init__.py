"""What is measured of an outcome. ``table.py`` lists the measures, and ``kinds.py`` says what one is made of."""
