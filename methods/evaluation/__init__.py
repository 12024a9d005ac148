"""What a decision or a policy really costs, and which constraints it breaks."""
