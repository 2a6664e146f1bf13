"""The link as pure, differentiable tensor functions: the definition of every number that mmhp reports."""
