"""What a scenario leaves to be sized, its days at any sizes, and the scenario that results."""
