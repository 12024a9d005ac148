"""What makes scenarios fast and answers sure, and the recourse oracle on top of it."""
