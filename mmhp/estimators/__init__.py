"""The built-in channel estimators. ``engine/naming.py`` lists them."""
