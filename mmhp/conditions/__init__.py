"""What evaluation and training share: the settings of the link, and the sources of channels."""
