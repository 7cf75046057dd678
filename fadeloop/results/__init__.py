"""Results as users get and store them: typed figures with their sentences, and their JSON forms."""
