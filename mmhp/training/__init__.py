"""Trains any step of the link with Lightning: recipes, their channels, the losses and the rivals."""
