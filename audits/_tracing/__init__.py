"""Bills, leads, and the search that they steer. All of it only proposes."""
