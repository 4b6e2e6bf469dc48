"""Pictures of recordings and tweeks, and the look that all figures share."""
