"""Text for people: `events` and `explanations` in words."""
