"""What the user is told: warnings, mistakes and bugs."""
