"""What every folder needs and no part of the physics: errors, limits, typed input, safe writes."""
