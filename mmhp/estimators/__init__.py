"""The built-in channel estimators. ``base/steps.py`` lists them."""
