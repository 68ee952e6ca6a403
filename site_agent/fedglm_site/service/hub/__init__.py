"""What a site does because it has a hub."""
