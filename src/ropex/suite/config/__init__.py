"""From Hydra's config to a problem and a method."""
